"""Problems to experiment with. `interior_start` gives a start for each."""

from importlib.resources import as_file, files

import numpy as np

from .common import checks
from .problems.interior import dual_interior
from .problems.program import MAX_DENSE, LinearProgram, densified
from .problems.reading import read

__all__ = [
    "degenerate",
    "interior_start",
    "klee_minty",
    "long_and_winding",
    "paper",
    "random",
    "workshop",
]

_MAX_ENTRIES = 10**8
"""The most entries in an example's dense A, which then takes 0.8 GB.

The test of its rank needs several times that memory, and a minute or more if A is nearly square.
"""

_MAX_RANDOM_ROWS = 9_999
"""The largest m for which the least n, m + 1, keeps A within `_MAX_ENTRIES`."""

_MAX_WINDING_R = 2_500
"""A round r that keeps the (3r - 1) × (5r - 1) matrix within `_MAX_ENTRIES`."""

_MAX_CUBE_DIMENSION = (MAX_DENSE + 2) // 5
"""A cube of dimension d is (2d - 1) × (3d - 1) in standard form, so n + m is 5d - 2."""


def paper() -> LinearProgram:
    """The example of Section 2: minimise -2x¹ + x² on x¹ + x² = 1. Its solution is (1, 0)."""
    return LinearProgram(A=[[1, 1]], b=[1], c=[-2, 1])


def klee_minty(dimension: int = 3, epsilon: float = 1 / 3) -> LinearProgram:
    """A Klee-Minty cube, on which the simplex method can visit all 2^dimension vertices.

    Maximise the last variable subject to 0 ≤ x¹ ≤ 1 and εxʲ⁻¹ ≤ xʲ ≤ 1 - εxʲ⁻¹. The optimum is 1,
    at (0, …, 0, 1). `dimension` is at most 1,600.
    """
    d = _size("dimension", dimension, most=_MAX_CUBE_DIMENSION)
    if checks.positive("epsilon", epsilon) >= 0.5:
        raise ValueError(f"epsilon is {epsilon:g}; give a number between 0 and 1/2.")
    # Row j of `current` picks out xʲ, and row j of `tilt` gives εxʲ⁻¹.
    current = np.eye(d)
    tilt = epsilon * np.eye(d, k=-1)
    upper_faces = tilt + current  # εxʲ⁻¹ + xʲ ≤ 1
    lower_faces = (tilt - current)[1:]  # εxʲ⁻¹ - xʲ ≤ 0; for x¹ that is a bound
    cube = LinearProgram.from_linprog(
        c=current[-1],
        A_ub=np.vstack([upper_faces, lower_faces]),
        b_ub=np.concatenate([np.ones(d), np.zeros(d - 1)]),
        bounds=[(0, None)] + [(-1, None)] * (d - 1),  # xʲ ≥ 0 would make some vertices degenerate
        maximize=True,
    )
    return densified(cube)


def long_and_winding(r: int = 3, t: float = 1e4) -> LinearProgram:
    """A problem in 2r variables whose central path, in logarithms, is a staircase.

    Minimise x¹ subject to x¹ ≤ t², x² ≤ t and, for j from 1 to r - 1,

        x²ʲ⁺¹ ≤ t x²ʲ⁻¹,        x²ʲ⁺¹ ≤ t x²ʲ,        x²ʲ⁺² ≤ t^(1 - 1/2ʲ) (x²ʲ⁻¹ + x²ʲ).

    It is in standard form, with the 3r - 1 slacks last. The optimum is 0. For a large t, the last
    two variables fall in turn along 2^(r - 1) segments. From X. Allamigeon,
    P. Benchimol, S. Gaubert and M. Joswig, "Log-barrier interior point methods are not strongly
    polynomial", SIAM J. Appl. Algebra Geom. 2(1), 140-178, 2018.

    `r` is at most 2,500.
    """
    r = _size("r", r, most=_MAX_WINDING_R)
    t = checks.positive("t", t)
    # x[k] is the row that picks out variable k + 1, so each row below is a constraint's left side.
    x = np.eye(2 * r)
    rows = [x[0], x[1]]
    for j in range(1, r):
        odd, even, next_odd, next_even = x[2 * j - 2 : 2 * j + 2]
        rows.append(next_odd - t * odd)
        rows.append(next_odd - t * even)
        rows.append(next_even - t ** (1 - 0.5**j) * (odd + even))
    slacks = np.eye(len(rows))
    A = np.hstack([rows, slacks])

    m, n = A.shape
    b = np.zeros(m)
    b[0] = t**2
    b[1] = t
    c = np.zeros(n)
    c[0] = 1.0
    return LinearProgram(A, b, c)


def degenerate() -> LinearProgram:
    """Maximise x¹ + 2x² on the unit square, with a third constraint through the optimum (1, 1)."""
    square = LinearProgram.from_linprog(
        c=[1, 2], A_ub=[[1, 0], [0, 1], [1, 1]], b_ub=[1, 1, 2], maximize=True
    )
    return densified(square)


def random(m: int, n: int, seed: int = 0) -> LinearProgram:
    """An m × n problem with Gaussian A, and interior points on the primal and the dual side.

    A is dense, with m < n and at most 100,000,000 entries; so m is at most 9,999.
    """
    m = _size("m", m, most=_MAX_RANDOM_ROWS)
    n = checks.count("n", n, least=m + 1)
    if m * n > _MAX_ENTRIES:
        raise ValueError(
            f"n is {n:,}; with m = {m:,} give at most {_MAX_ENTRIES // m:,}, since A is limited "
            f"to {_MAX_ENTRIES:,} entries."
        )
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(m, n))
    # Draw the interior point (x, u, v) first, and then the b and c that make it feasible.
    x, v = rng.uniform(0.5, 2.0, size=(2, n))
    u = rng.normal(size=m)
    return LinearProgram(A, b=A @ x, c=A.T @ u + v)


def workshop() -> LinearProgram:
    """A small production plan in two named variables, read from the LP file that ships here."""
    with as_file(files("flows") / "data" / "workshop.lp") as path:
        return densified(read(path))


def interior_start(lp: LinearProgram) -> tuple[np.ndarray, np.ndarray]:
    """`x0 > 0` and `u0` with `v0 = c - Aᵀu0 > 0`, for any problem that has such a `u0`.

    `x0` is all ones, and `v0` is about 1 or more where the problem allows that.
    """
    checks.instance("lp", lp, LinearProgram, "examples.paper()")
    u0 = dual_interior(np.asarray(densified(lp).A), np.asarray(lp.c))
    if u0 is None:
        raise ValueError("lp has no u0 with c - Aᵀu0 > 0; leave u0 out, or give v0 > 0 as well.")
    return np.ones(lp.n), u0


def _size(name: str, value: int, most: int) -> int:
    """`value` as a whole number from 1 to `most`."""
    size = checks.count(name, value)
    if size > most:
        raise ValueError(f"{name} is {size:,}; give at most {most:,}, since A is a dense matrix.")
    return size
