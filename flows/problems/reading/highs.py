"""Have highspy read a fair copy, in silence, and believe it only if its log is clean."""

import tempfile
from pathlib import Path

import highspy
import numpy as np
import scipy.sparse as sp

from ..general import GeneralForm
from .fair_copy import TINY, FairCopy
from .words import Fault

_OPTIONS = {
    "log_to_console": False,
    "small_matrix_value": TINY,
    "large_matrix_value": np.inf,
    "infinite_cost": np.inf,
    "infinite_bound": np.inf,
}
_HARMLESS = ("inconsistent bounds",)  # an infeasible problem, but faithfully read


def general_form(copy: FairCopy) -> GeneralForm:
    """The problem in `copy`, under the user's names."""
    model = _model(copy)
    shape = len(copy.rows), len(copy.variables)
    if (model.num_row_, model.num_col_) != shape:
        raise Fault(f"highspy did not find the model's {shape[0]} rows and {shape[1]} variables.")

    matrix = model.a_matrix_
    A = sp.csc_array((matrix.value_, matrix.index_, matrix.start_), shape=shape, dtype=float)
    if copy.tiny:
        A += sp.csc_array((list(copy.tiny.values()), np.array(list(copy.tiny)).T), shape=shape)
    row_upper = np.array(model.row_upper_, dtype=float)
    row_upper[list(copy.ceilings)] = list(copy.ceilings.values())
    return GeneralForm(
        A=sp.csr_array(A),
        c=np.array(model.col_cost_, dtype=float),
        row_lower=np.array(model.row_lower_, dtype=float),
        row_upper=row_upper,
        lower=np.array(model.col_lower_, dtype=float),
        upper=np.array(model.col_upper_, dtype=float),
        names=tuple(copy.variables),
        row_names=tuple(copy.rows),
        constant=model.offset_ + 0.0,  # never -0.0
        maximize=copy.maximize,
    )


def _model(copy: FairCopy) -> highspy.HighsLp:
    with tempfile.TemporaryDirectory() as folder:
        source, log = Path(folder, f"model{copy.suffix}"), Path(folder, "log")
        source.write_text("\n".join(copy.lines) + "\n", encoding="ascii")
        highs = highspy.Highs()
        for option, value in _OPTIONS.items():
            highs.setOptionValue(option, value)
        # Warnings appear only in the log. A file is safer than the callback, which decodes.
        highs.setOptionValue("log_file", str(log))
        status = highs.readModel(str(source))
        highs.setOptionValue("log_file", "")  # closes it
        messages = log.read_text(encoding="utf-8", errors="replace").splitlines()

    for message in messages:
        level, _, cause = message.partition(":")
        if level in ("WARNING", "ERROR") and not any(text in cause for text in _HARMLESS):
            raise Fault(f"highspy cannot read the model in full: {' '.join(cause.split())}.")
    if status == highspy.HighsStatus.kError:
        raise Fault("highspy cannot read the model.")
    return highs.getLp()
