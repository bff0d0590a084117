"""Follow the extended flow to its limit with sparse linear algebra, and check what is found.

`driver` decides the status from the runs that `search` makes, and returns an `answer`. A run takes
its steps in `follow`, which solves the systems of `newton`. `verify` checks what a run has found.
"""

from .answer import Answer
from .driver import solve

__all__ = ["Answer", "solve"]
