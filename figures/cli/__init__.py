"""The command `barrier-newton`. Nothing heavy is imported until a subcommand runs."""

from .arguments import parser
from .program import main

__all__ = ["main", "parser"]
