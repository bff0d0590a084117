"""The interactive explorer: Python decides, and the browser previews and draws.

`settings` and `model` hold the state, and `results` works out its layers, a piece at a time.
`sheet` paints them with matplotlib. `answers` writes them for the modules in `browser/`, which run
in the `widget`, or with nobody to ask in a saved `page`.
"""

from .opening import explore

__all__ = ["explore"]
