import json
import subprocess
import sys

import pytest

from figures.cli import main
from integrators import load
from tests.oracles import DATA

FILES = DATA / "lp-files"


@pytest.mark.parametrize("flag", ["--help", "--version"])
def test_help_and_version_do_not_import_jax(flag):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "figures", flag], capture_output=True, text=True
    )
    assert done.returncode == 0 and "barrier-newton" in done.stdout
    assert "figures.cli" in done.stderr and "jax" not in done.stderr


def test_figures(tmp_path, capsys):
    assert main(["figures", "--out", str(tmp_path / "new"), "--format", "pdf"]) == 0
    names = [f"fig{k}.pdf" for k in range(1, 8)] + ["diagnostics.pdf"]
    assert {file.name for file in (tmp_path / "new").iterdir()} == set(names)
    assert 0 < float(capsys.readouterr().out.split()[-1]) < 1e-6
    assert main(["figures", "--out", str(tmp_path / "one"), "--only", "fig5"]) == 0
    assert {file.name: file.read_bytes()[:4] for file in (tmp_path / "one").iterdir()} == {
        "fig5.png": b"\x89PNG",
        "fig5.pdf": b"%PDF",
        "fig5.svg": b"<?xm",
    }
    assert (tmp_path / "one" / "fig5.pdf").read_bytes() == (
        tmp_path / "new" / "fig5.pdf"
    ).read_bytes()


def test_solve(tmp_path, capsys):
    outputs = ["--path", str(tmp_path / "path.npz"), "--figure", str(tmp_path / "figure.png")]
    assert main(["solve", str(FILES / "bakery.lp"), "--json", *outputs]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["x"] == pytest.approx({"bread": 3, "cake": 4})
    assert report["duals"] == pytest.approx({"flour": 1 / 3, "oven": 7 / 3})
    assert load(tmp_path / "path.npz").objective[-1] == pytest.approx(29)
    assert (tmp_path / "figure.png").stat().st_size > 10_000
    assert (
        main(["solve", str(FILES / "integer.lp"), "--relax", "--path", str(tmp_path / "path.csv")])
        == 0
    )
    assert "optimal" in capsys.readouterr().out
    assert (tmp_path / "path.csv").read_text().startswith("t,objective,bread,cake")


def test_a_warning_is_one_line_on_stderr(capsys):
    assert main(["solve", str(FILES / "unused-variable.lp"), "--json"]) == 0
    out, error = capsys.readouterr()
    assert json.loads(out)["objective"] == pytest.approx(8)
    assert error.startswith("barrier-newton: warning: ") and error.count("\n") == 1
    assert "line 6: 'barley'" in error


def test_rounded_data_can_be_recognised(capsys):
    assert main(["solve", str(FILES / "barely-infeasible.lp")]) == 1
    assert "Infeasible by about 1e-06" in capsys.readouterr().out


def test_a_feasible_set_without_a_vertex(capsys):
    assert main(["solve", str(FILES / "strip.lp"), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["objective"] == 0


def test_a_bare_memory_error_is_named(monkeypatch, capsys):
    def exhausted(options):
        raise MemoryError

    monkeypatch.setattr("figures.cli._run_solve", exhausted)
    assert main(["solve", str(FILES / "bakery.lp")]) == 2
    assert capsys.readouterr().err == "barrier-newton: out of memory\n"


def test_an_unsolved_problem(capsys):
    assert main(["solve", str(FILES / "unbounded.lp"), "--json"]) == 1
    report = json.loads(capsys.readouterr().out)
    assert (report["status"], report["objective"]) == ("unbounded", None) and report["certificate"][
        "r"
    ] > 0


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["solve", "missing.lp"], "missing.lp"),
        (["solve", FILES / "mistyped-row.mps"], "flower"),
        (["solve", FILES / "integer.lp"], "--relax"),
        (["solve", FILES / "bakery.lp", "--path", "path.txt"], "--path"),
        (["solve", FILES / "bakery.lp", "--figure", "missing/figure.png"], "does not exist"),
        (["figures", "--out", FILES / "bakery.lp"], "is a file"),
    ],
)
def test_bad_input_is_one_line(arguments, cause, capsys):
    assert main([str(argument) for argument in arguments]) == 2
    out, error = capsys.readouterr()
    assert not out and cause in error and error.count("\n") == 1
