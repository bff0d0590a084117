"""From a path to a linear program: choose the format, parse, and report faults and warnings."""

import os
import re
import warnings
from pathlib import Path

from ...common import checks
from ..program import LinearProgram, assemble
from ..standard import standardise
from . import lp, mps, text
from .model import ONLY_COMMENTS, Fault, FileModel, is_sense, quoted
from .mps_scanner import has_endata

_FIRST_WORD = re.compile(r"^[ \t]*([^\s*$\\][^\s:\\]*)", re.MULTILINE)
"""The first word of a line that is no comment. One begins with * or $ in MPS, and \\ in LP."""

_MPS_OPENING = re.compile(r"NAME|ROWS|OBJSENSE?|OBJNAME", re.IGNORECASE)

_WARNINGS_OF_A_KIND = 5
"""How many are shown before the rest are counted. A file may repeat one slip on every line."""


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
    file_name = str(path)
    if not file_name.isprintable():  # a line break in it would split the message
        file_name = repr(file_name)

    try:
        model = _parse(text.load(path), checks.flag("relax", relax))
    except Fault as fault:
        place = f"{file_name}, line {fault.line}" if fault.line else file_name
        raise ValueError(f"{place}: {fault}") from None
    except OSError as error:
        raise _reworded(error, file_name) from None

    for message in _warning_messages(model):
        warnings.warn(f"{file_name}, {message}", stacklevel=2)
    return assemble(*standardise(model.general_form()))


def _reworded(error: OSError, file_name: str) -> OSError:
    """The same kind of error, worded like every other refusal: the file, and then the cause."""
    cause = error.strerror if error.strerror else str(error)
    reworded = type(error)(f"{file_name}: {cause.lower()}.")
    reworded.errno = error.errno
    return reworded


def _warning_messages(model: FileModel) -> list[str]:
    """The first few warnings of each kind. The last of them counts those that are left out."""
    messages = []
    for slips in model.slips.values():
        for slip in slips[:_WARNINGS_OF_A_KIND]:
            messages.append(f"line {slip.line}: {slip.message}")
        left_out = len(slips) - _WARNINGS_OF_A_KIND
        if left_out > 0:
            messages[-1] += f" {left_out:,} more are like it."
    return messages


def _parse(content: str, relax: bool) -> FileModel:
    model = mps.parse(content) if _is_mps(content) else lp.parse(content)
    if not model.variables:
        raise Fault("the model has no variables.")
    if model.integers and not relax:
        first = next(name for name in model.variables if name in model.integers)
        listed = quoted(first)
        if len(model.integers) > 1:
            listed += f" and {len(model.integers) - 1:,} more"
        raise Fault(
            f"the model has integer variables ({listed}); read its linear relaxation "
            "with relax=True (command line: --relax)."
        )
    return model


def _is_mps(content: str) -> bool:
    """Whether the text is MPS rather than LP, by its first word. Any other text is refused."""
    match = _FIRST_WORD.search(content)
    if match is None:
        raise Fault(ONLY_COMMENTS)
    word = match[1]

    # An LP file begins with its sense or a comment. But an MPS file, too, may begin with MAX.
    if is_sense(word) or word.startswith(("/*", "//")):
        return has_endata(content)
    if _MPS_OPENING.fullmatch(word):
        return True

    if word.isalpha() and match.end() == len(content):
        raise Fault(f"the file ends at its first word, {quoted(word)}, so it seems truncated.")
    line = content.count("\n", 0, match.start()) + 1
    raise Fault(
        f"the file begins with {quoted(word)}; an LP file begins with Minimize or Maximize, "
        "and an MPS file with NAME, OBJSENSE or ROWS.",
        line,
    )
