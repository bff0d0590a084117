"""The interactive explorer: `model` computes, `scene` draws, `controls` holds the widgets."""

from .opening import explore

__all__ = ["explore"]
