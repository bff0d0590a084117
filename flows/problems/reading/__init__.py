"""Linear programs from MPS and CPLEX LP files.

highspy passes over much that is wrong or merely unusual in a file, and returns another problem
than the one meant. So it never sees the user's file. `text` decodes that, `mps` or `lp` proofreads
it and writes a fair copy in the plainest form of its format, and `highs` has highspy read the copy.
"""

from .reader import read

__all__ = ["read"]
