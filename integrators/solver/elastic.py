"""How infeasible a problem is: the least total by which a point within its bounds misses rows."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from flows import GeneralForm, LinearProgram
from flows.problems.general import numbered
from flows.problems.program import assemble
from flows.problems.standard import standardise


def violation(general: GeneralForm, x: np.ndarray) -> float:
    values = general.A @ x
    return float(np.abs(values - np.clip(values, general.row_lower, general.row_upper)).sum())


def elastic(general: GeneralForm) -> LinearProgram:
    """The problem of the least violation. Each finite limit of a row gets a column of cost 1."""
    identity = sp.eye_array(len(general.row_names), format="csc")
    up = np.flatnonzero(np.isfinite(general.row_lower))
    down = np.flatnonzero(np.isfinite(general.row_upper))
    n, added = len(general.names), len(up) + len(down)
    stretched = replace(
        general,
        A=sp.csr_array(sp.hstack([general.A, identity[:, up], -identity[:, down]])),
        c=np.repeat([0.0, 1.0], [n, added]),
        lower=np.append(general.lower, np.zeros(added)),
        upper=np.append(general.upper, np.full(added, np.inf)),
        names=numbered("x", n + added),
        constant=0.0,
        maximize=False,
    )
    return assemble(*standardise(stretched))
