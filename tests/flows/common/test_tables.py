"""Results print on a pipe of any encoding."""

import io
from contextlib import redirect_stdout

import pytest

from flows import BarrierNewton, LinearProgram, equilibria
from flows.common.tables import Table
from integrators import check_theorem_2, load, solve
from tests.oracles import DATA


def printed(encoding, show):
    with redirect_stdout(io.TextIOWrapper(io.BytesIO(), encoding, newline="")) as pipe:
        print(show(), flush=True)
    return pipe.buffer.getvalue().decode(encoding)


@pytest.mark.parametrize(
    ("encoding", "expected"),
    [
        ("utf-8", "Ω₀\n  λ ≤ 2  é×麦\n  x      y\n"),
        ("cp1252", "Omega0\n  lambda <= 2  é×\\u9ea6\n  x            y\n"),
        ("ascii", "Omega0\n  lambda <= 2  \\xe9x\\u9ea6\n  x            y\n"),
    ],
)
def test_only_what_the_pipe_lacks_is_spelled_out(encoding, expected):
    assert printed(encoding, Table("Ω₀", [("λ ≤ 2", "é×麦"), ("x", "y")]).text) == expected


@pytest.mark.parametrize("encoding", ["ascii", "cp1252"])
def test_every_result_prints(encoding, flow):
    saved = {file.stem: load(file) for file in (DATA / "format-1").glob("*.npz")}
    lp = LinearProgram.from_linprog([1, 1], [[1, 1]], [1], names=["麦", "β"])
    results = [*saved.values(), check_theorem_2(saved["trajectory"]), equilibria(flow)]
    results += [flow.lp, lp, lp.general, BarrierNewton(lp), solve(lp)]
    text = printed(encoding, lambda: results)
    assert "alpha = 2" in text and "beta" in text
