"""Follow the extended flow to its limit with sparse linear algebra, and check what is found."""

from .answer import Answer
from .driver import solve

__all__ = ["Answer", "solve"]
