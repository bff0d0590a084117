"""The interactive explorer: `model` computes, `scene` draws, `controls` holds the widgets."""

from .view import explore

__all__ = ["explore"]
