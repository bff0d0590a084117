"""Linear programs from MPS and CPLEX LP files.

`text` decodes a file, `mps` or `lp` parses it into a `FileModel`, and that gives the arrays.
"""

from .reader import read

__all__ = ["read"]
