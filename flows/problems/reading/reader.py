"""From a path to a linear program."""

import os
import re
import warnings
from pathlib import Path

from ...common import checks
from ..program import LinearProgram, assemble
from ..standard import standardise
from . import lp, mps, text
from .model import FileModel
from .mps_lines import END
from .words import Fault, maximizes, quoted

_FIRST_WORD = re.compile(r"^[ \t]*([^\s*$\\][^\s:\\]*)", re.MULTILINE)
_MPS_OPENING = re.compile(r"NAME|ROWS|OBJSENSE?|OBJNAME", re.IGNORECASE)

_WARNINGS_OF_A_KIND = 5


def read(path: str | os.PathLike[str], *, relax: bool = False) -> LinearProgram:
    """The linear program in an MPS (fixed or free) or CPLEX LP file, which may be gzipped.

    Args:
        path: The file. Its content decides the format, whatever its extension.
        relax: Read integer and binary variables as continuous ones, within their bounds.

    Warns:
        UserWarning: For what solvers read alike but may be a slip, such as a bound stated twice.

    Raises:
        OSError: The file is missing or cannot be opened.
        ValueError: The file is faulty, ambiguous, too large, or not a linear program. The
            message is one line, with the file, the line where there is one, and the cause.
    """
    path = Path(path)
    shown = str(path) if str(path).isprintable() else repr(str(path))
    try:
        model = _parse(text.load(path), checks.flag("relax", relax))
    except Fault as fault:
        where = f", line {fault.line}" if fault.line else ""
        raise ValueError(f"{shown}{where}: {fault}") from None
    except OSError as error:
        plain = type(error)(f"{shown}: {(error.strerror or str(error)).lower()}.")
        plain.errno = error.errno
        raise plain from None
    for doubts in model.doubts.values():
        for k, (line, doubt) in enumerate(doubts[:_WARNINGS_OF_A_KIND], 1):
            more = f" {len(doubts) - k:,} more are like it." * (
                _WARNINGS_OF_A_KIND == k < len(doubts)
            )
            warnings.warn(f"{shown}, line {line}: {doubt}{more}", stacklevel=2)
    return assemble(*standardise(model.general_form()))


def _parse(content: str, relax: bool) -> FileModel:
    model = mps.parse(content) if _is_mps(content) else lp.parse(content)
    if not model.variables:
        raise Fault("the model has no variables.")
    if model.integers and not relax:
        first = quoted(next(name for name in model.variables if name in model.integers))
        others = f" and {len(model.integers) - 1:,} more" if len(model.integers) > 1 else ""
        raise Fault(
            f"the model has integer variables ({first}{others}); read its linear relaxation "
            "with relax=True (command line: --relax)."
        )
    return model


def _is_mps(content: str) -> bool:
    first = _FIRST_WORD.search(content)
    if first is None:
        raise Fault("the file holds only comments; it is empty of any model, or truncated.")
    if maximizes(first[1]) is not None or first[1].startswith(("/*", "//")):
        return END.search(content) is not None
    if _MPS_OPENING.fullmatch(first[1]):
        return True
    if first[1].isalpha() and first.end() == len(content):
        raise Fault(f"the file ends at its first word, {quoted(first[1])}, so it seems truncated.")
    raise Fault(
        f"the file begins with {quoted(first[1])}; an LP file begins with Minimize or Maximize, "
        "and an MPS file with NAME, OBJSENSE or ROWS.",
        content.count("\n", 0, first.start()) + 1,
    )
