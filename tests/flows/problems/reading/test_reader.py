"""Whole files: the samples, Netlib, encodings, compression, truncation and size."""

import csv
import gzip
import lzma
import os
from importlib.resources import files
from pathlib import Path

import highspy
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import LinearConstraint, milp

from flows.problems.reading import model, read, reader, text
from tests.oracles import DATA

SAMPLES = DATA / "lp-files"
NETLIB = Path(os.environ.get("NETLIB_DIR", "no-netlib"))
EXPECTED = dict(row[:2] for row in csv.reader((SAMPLES / "expected.csv").read_text().splitlines()))
both_formats = pytest.mark.parametrize("sample", ["bakery.lp", "bakery.mps"])


def solved(lp):
    g = lp.general
    rows = LinearConstraint(g.A, g.row_lower, g.row_upper)
    return milp(g.sense * g.c, constraints=rows, bounds=(g.lower, g.upper))


def optimum(lp):
    return lp.general.sense * solved(lp).fun + lp.general.constant


def saved(folder, data, name="model"):
    (folder / name).write_bytes(data)
    return folder / name


REFUSED = {
    "mistyped-row.mps": ", line 14: .*'flower'",
    "empty.lp": ": .*empty",
    "integer.lp": ": .*integer.*'cake'.*relax=True.*--relax",
    "upper-then-free.lp": ", line 7: .*-inf <= shift <= -2",
    "lp-solve-dialect.lp": ": .*lp_solve's format",
}


@pytest.mark.parametrize(
    "name", [name for name, value in EXPECTED.items() if value[0].isdigit() and name not in REFUSED]
)
def test_sample_has_its_optimum(name, recwarn):
    words = EXPECTED[name].split()
    assert optimum(read(SAMPLES / name)) == pytest.approx(float(words[0]))
    assert len(recwarn) == ("warning" in words)
    assert all(words[-1] in str(each.message) for each in recwarn if "names" in words)


def test_the_advice_on_a_free_variable_works(tmp_path):
    content = (SAMPLES / "upper-then-free.lp").read_bytes()
    content = content.replace(b"shift <= -2\n shift Free", b"-inf <= shift <= -2")
    assert optimum(read(saved(tmp_path, content))) == pytest.approx(6)


def test_unbounded_sample():
    assert "unbounded" in solved(read(SAMPLES / "unbounded.lp")).message


@pytest.mark.parametrize(("name", "cause"), REFUSED.items())
def test_sample_is_refused_in_one_line(name, cause):
    with pytest.raises(ValueError, match=rf"\A.*{name}{cause}.*\Z"):
        read(SAMPLES / name)


def test_relaxation_on_request():
    assert optimum(read(SAMPLES / "integer.lp", relax=True)) == pytest.approx(29)


def test_workshop_has_a_nondegenerate_optimum():
    lp = read(files("flows") / "data" / "workshop.lp")
    assert lp.names == ("tables", "chairs")
    assert solved(lp).x == pytest.approx([4, 6])
    assert optimum(lp) == pytest.approx(460)
    assert np.count_nonzero(lp.to_standard([4, 6])) == lp.m == 4


@both_formats
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "utf-32-le", "cp1252"]
)
def test_encodings_and_line_ends(tmp_path, sample, encoding, newline):
    content = (SAMPLES / sample).read_text().replace("cake", "gâteau€").replace("\n", newline)
    lp = read(saved(tmp_path, content.encode(encoding)))
    assert lp.names == ("bread", "gâteau€")
    assert optimum(lp) == pytest.approx(29)


@both_formats
@pytest.mark.parametrize("name", ["A.LP", "a.mps", "a", "é b.txt", "a.lp.gz"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_content_decides_the_format(tmp_path, sample, name, pack):
    path = saved(tmp_path, pack((SAMPLES / sample).read_bytes()), name)
    assert optimum(read(str(path))) == pytest.approx(29)


@pytest.mark.parametrize("sample", ["bakery.lp", "bakery.mps", "sense-comment.mps"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_truncation_at_any_byte_is_refused(tmp_path, sample, pack):
    data = pack((SAMPLES / sample).read_bytes().rstrip())
    for size in range(len(data)):
        with pytest.raises(ValueError, match=r"model: .*(truncated|empty)"):
            read(saved(tmp_path, data[:size]))


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (bytes(range(256)), "binary data"),
        (lzma.compress(b"max\n x\nend\n"), "compressed with xz"),
        (b"\x1f\x8b" + b"?" * 30, "damaged"),
        ("max\n x\nend\n".encode("utf-16")[:-1], "not valid UTF-16"),
        (b"\nShopping list\n", "line 2: the file begins with 'Shopping'"),
        (b"/* nothing */\n", "only comments"),
    ],
)
def test_other_files_are_refused(tmp_path, data, cause):
    with pytest.raises(ValueError, match=cause):
        read(saved(tmp_path, data))


def test_missing_file(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"absent\.lp: no such file"):
        read(tmp_path / "absent.lp")


def test_size_limit_applies_after_decompression(tmp_path):
    bomb = gzip.compress(b" " * 1_000_000) * 51
    with pytest.raises(ValueError, match=r"once decompressed.*50 MB"):
        read(saved(tmp_path, bomb))


@both_formats
@pytest.mark.parametrize(
    ("module", "name"), [(text, "MAX_BYTES"), (text, "MAX_LINES"), (model, "MAX_NAMES")]
)
def test_size_limits(monkeypatch, sample, module, name):
    monkeypatch.setattr(module, name, 1)
    with pytest.raises(ValueError, match="size limit"):
        read(SAMPLES / sample)


def assert_read_as_highs_reads(path):
    """Return the oracle, which holds the same model."""
    oracle = highspy.Highs()
    oracle.silent()
    oracle.readModel(str(path))
    ours, theirs = read(path), oracle.getLp()
    matrix, shape = theirs.a_matrix_, (theirs.num_row_, theirs.num_col_)
    A = sp.csc_array((matrix.value_, matrix.index_, matrix.start_), shape=shape)
    assert ours.A.shape == shape and (ours.A - A).count_nonzero() == 0, path
    assert (list(ours.c), ours.constant) == (list(theirs.col_cost_), theirs.offset_), path
    assert (list(ours.lower), list(ours.upper)) == (theirs.col_lower_, theirs.col_upper_), path
    assert list(ours.row_lower) == theirs.row_lower_, path
    assert list(ours.row_upper) == theirs.row_upper_, path
    assert (list(ours.names), list(ours.row_names)) == (theirs.col_names_, theirs.row_names_), path
    assert ours.maximize == (theirs.sense_ == highspy.ObjSense.kMaximize), path
    return oracle


@pytest.fixture
def unconverted(monkeypatch):
    """`read` stops at the general form."""
    monkeypatch.setattr(reader, "standardise", lambda general: [general])
    monkeypatch.setattr(reader, "assemble", lambda general: general)


@pytest.mark.parametrize("name", ["bakery.lp", "bakery.mps", "transport.lp", "large-rhs.lp"])
def test_samples_are_read_as_highs_reads_them(unconverted, name):
    assert_read_as_highs_reads(SAMPLES / name)


@pytest.mark.filterwarnings("ignore:.*unused variable")
@pytest.mark.skipif(not NETLIB.is_dir(), reason="NETLIB_DIR is not set")
def test_netlib_is_read_as_highs_reads_it_in_both_formats(unconverted, tmp_path):
    paths = sorted(NETLIB.rglob("*.mps.gz"))
    assert len(paths) >= len((NETLIB / "optima.csv").read_text().splitlines()) - 1
    for path in paths:
        oracle = assert_read_as_highs_reads(path)
        for j in range(oracle.getNumCol()):  # Netlib has names that the LP format forbids
            oracle.passColName(j, f"x{j}")
        for i in range(oracle.getNumRow()):
            oracle.passRowName(i, f"r{i}")
        oracle.writeModel(str(tmp_path / f"{path.stem}.lp"))
        assert_read_as_highs_reads(tmp_path / f"{path.stem}.lp")
