"""The interactive explorer.

`settings` and `model` hold the state, `frame` computes what a `budget` allows of it, and `scene`
draws that. In a notebook, `controls` and the `hand` change the state, and `live` keeps the
`screen` up to date.
"""

from .opening import explore

__all__ = ["explore"]
