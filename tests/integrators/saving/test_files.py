import csv
import dataclasses
import io
import re
import sys
import zipfile

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import integrators as bn
from flows import BarrierNewton, LinearProgram, equilibria, examples
from integrators.saving import npz
from tests.oracles import DATA

NAMED = LinearProgram.from_linprog(
    [3, 5], [[1, 1]], [4], maximize=True, names=["=SUM(A1)", "t"], constant=7
)


def results():
    """One result of each kind; tests/data/format-1 holds them as the first release wrote them."""
    lp = examples.paper()
    flow, small = BarrierNewton(lp, 2, 1), {"u0": -3, "samples": 20}
    return {
        "trajectory": bn.trace(flow, [0.3, 2], -3, [0.5, 1], "integrals"),
        "solved": bn.solve(NAMED).path,
        "ends": bn.sweep(flow, [[-1, 1], [1, 1]], -3, ts=[0, 0.1, 1, 2, 3]),
        "run": bn.iterate(lp, [0.3, 2], -3, bn.SteepestDescent(0.8)),
        "run-capped": bn.iterate(lp, [0.3, 2], -3, bn.CappedDamping(0.1, 0.6, as_printed=True), 2),
        "run-gap": bn.iterate(lp, [0.3, 2], -3, bn.GapDamping(2), 2),
        "run-vanishing": bn.iterate(lp, [0.3, 2], -3, bn.VanishingDamping(0.3, 2), 2),
        "map": bn.basin_map(flow, {"x1": (-4, 4), (0, 1, 1): (-1, 1)}, [1, 1], -3, resolution=4),
        "map-discrete": bn.basin_map((lp, bn.FixedSteps(0.3, 0.4, 1)), u0=-3, resolution=4),
        "fractions": bn.basin_fractions(flow, **small),
        "study": bn.parameter_study(lambda a: BarrierNewton(lp, a), [1, 2], **small),
        "step-map": bn.step_map(lp, [1, 1], -3, [0.5, 3], [0.5, 1]),
        "orbits": bn.orbits(lp, [1, 1], -3, [0.01, 1], transient=20, keep=2),
    }


def assert_equal(loaded, saved):
    if dataclasses.is_dataclass(saved):
        assert type(loaded) is type(saved)
        for field in dataclasses.fields(saved):
            assert_equal(getattr(loaded, field.name), getattr(saved, field.name))
    elif isinstance(saved, tuple):
        for pair in zip(loaded, saved, strict=True):
            assert_equal(*pair)
    elif sp.issparse(saved):
        assert (loaded != saved).nnz == 0
    else:
        assert_array_equal(loaded, saved)
        assert_array_equal(np.ma.getmask(loaded), np.ma.getmask(saved))


def test_every_result_comes_back_whole(tmp_path):
    for name, result in results().items():
        result.save(tmp_path / name)
        assert_equal(bn.load(tmp_path / name), result)
        assert repr(bn.load(tmp_path / name)) == repr(result)


def test_files_of_format_1_still_open():
    old = {file.stem: bn.load(file) for file in (DATA / "format-1").glob("*.npz")}
    assert len(old) == 13 and all(map(repr, old.values()))
    path = old["trajectory"]
    assert (path.flow.alpha, path.flow.lam, path.lp.c.tolist()) == (2, 2, [-2, 1])
    assert_allclose(path.x.sum(axis=1) - 1, 1.3 * np.exp(-path.t))
    assert path.drift.max() < 1e-9
    assert old["solved"].lp.names == NAMED.names
    assert_allclose(old["solved"].variables[-1], [0, 4], atol=1e-5)
    assert (
        old["ends"].fate.tolist() == ["singular", "unfinished"] and old["ends"].xs.mask[0, -1].all()
    )
    assert old["run"].rule.omega == 0.8 and old["run-capped"].rule.as_printed
    assert old["map-discrete"].rule.lam == 1 and old["map"].region.axes == ("x1", (0, 1, 1))
    assert old["step-map"].fate[0].tolist() == ["converged", "escaped"]


def test_studies_of_both_formats_name_their_ends():
    first, second = (bn.load(DATA / f"format-{k}" / "study.npz") for k in (1, 2))
    assert first.names == () and "basis (x1)" in repr(first)
    assert second.names == ("(1, 0), minimum", "escaped", "singular", "unfinished")


def test_the_samples_of_format_3_open():
    basins, fractions = (
        bn.load(DATA / "format-3" / f"{name}.npz") for name in ("map", "fractions")
    )
    assert "Raise max_steps from 1" in repr(basins) and fractions.unfinished == ""
    assert_allclose(fractions.attractors[0].u, [-2], atol=1e-6)
    assert bn.load(DATA / "format-2" / "projection-map.npz").unfinished == ""


def test_every_result_goes_into_pandas():
    old = {file.stem: bn.load(file) for file in (DATA / "format-1").glob("*.npz")}
    frames = {name: result.to_pandas() for name, result in old.items()}
    assert_array_equal(frames["trajectory"][["x1", "x2"]], old["trajectory"].x)
    assert list(frames["solved"]) == ["t_", "objective", "=SUM(A1)", "t", "dual(ub1)"]
    assert frames["run"]["alpha"].dtype == float and np.isnan(frames["run"]["alpha"].iloc[-1])
    assert frames["ends"]["fate"].tolist() == ["singular", "unfinished"]
    cells = frames["map-discrete"].pivot(index="x2", columns="x1", values="label")
    assert_array_equal(cells, old["map-discrete"].labels)
    assert cells.columns.tolist() == [-3, -1, 1, 3]
    steps = frames["step-map"].set_index(["alpha", "tau"])["end"]
    assert (steps[0.5, 1], steps[3, 0.5]) == ("(1, 0), minimum", "escaped")
    assert frames["fractions"]["count"].sum() == 20
    assert frames["study"].groupby("parameter")["count"].sum().to_dict() == {1: 20, 2: 20}
    assert_array_equal(frames["orbits"]["x2"], old["orbits"].x[:, 1])

    path, points = old["trajectory"], equilibria(BarrierNewton(examples.paper()))
    assert points.to_pandas()["objective"].tolist() == [-2, 1]
    assert points[1].to_pandas()["basis"].tolist() == [("x2",)] and "(x2)" in repr(points)
    assert_allclose(bn.solve(NAMED).to_pandas()["value"], [0, 4], atol=1e-7)
    assert bn.check_theorem_2(path).to_pandas()["holds"].tolist() == [True, True, True, False]
    t, values = exponents = bn.lyapunov_exponents(path)
    assert_array_equal(exponents.to_pandas(), np.column_stack([t, values]))


def test_without_pandas_the_message_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        bn.solve(NAMED).to_pandas()


def test_a_users_rule_is_saved_by_name(lp, tmp_path):
    def halves(at):
        return 0.5, 0.5

    bn.iterate(lp, [1, 1], -3, halves).save(tmp_path / "run.npz")
    assert "halves" in bn.load(tmp_path / "run.npz").rule


def test_bad_files(tmp_path):
    whole, file = (DATA / "format-1" / "run.npz").read_bytes(), tmp_path / "file.npz"
    for content in (b"", b"t,x1\n0,1\n", whole[:-40], whole[:300] + bytes(60) + whole[360:]):
        file.write_bytes(content)
        with pytest.raises(ValueError, match="damaged or was not written by save"):
            bn.load(file)
    np.savez(file, format=4)
    with pytest.raises(ValueError, match=r"format 4 .* upgrade"):
        bn.load(file)


@pytest.mark.parametrize("method", [zipfile.ZIP_DEFLATED, zipfile.ZIP_STORED])
def test_a_flipped_bit_gives_the_same_result_or_one_line(tmp_path, method):
    run, file = bn.load(DATA / "format-1" / "run.npz"), tmp_path / "run.npz"
    random = np.random.default_rng(0)
    # zipfile reads ahead, so only the header of a long array is parsed before its checksum.
    run = dataclasses.replace(run, x=random.random((800, 2)))
    run.save(file)
    buffer = io.BytesIO()
    with zipfile.ZipFile(file) as source, zipfile.ZipFile(buffer, "w", method) as copy:
        for name in source.namelist():
            copy.writestr(name, source.read(name))
        header = 8 * copy.getinfo("x.npy").header_offset
    whole, refused = buffer.getvalue(), 0
    for bit in [*range(header, header + 1000, 3), *random.integers(8 * len(whole), size=600)]:
        data = bytearray(whole)
        data[bit // 8] ^= 1 << bit % 8
        file.write_bytes(data)
        try:
            loaded = bn.load(file)
        except ValueError as error:
            assert re.fullmatch(r".*run\.npz is damaged.*", str(error))
            refused += 1
        else:
            assert_equal(loaded, run)
    assert refused > 700


def test_the_size_limit_is_told_on_saving_and_can_be_raised(tmp_path, monkeypatch):
    run, file = bn.load(DATA / "format-1" / "run.npz"), tmp_path / "run.npz"
    monkeypatch.setattr(npz, "MAX_BYTES", 1000)
    with pytest.warns(UserWarning, match="size limit") as caught:
        run.save(file)
    advised = int(re.search(r"max_bytes=(\d+)", str(caught[0].message))[1])
    assert_equal(bn.load(file, max_bytes=advised), run)
    with pytest.raises(ValueError, match=f"size limit.*max_bytes={advised}"):
        bn.load(file, max_bytes=advised - 1)


def test_huge_claims_are_refused_before_anything_is_allocated(tmp_path):
    file, header = tmp_path / "huge.npz", {"descr": "<f8", "fortran_order": False}
    with zipfile.ZipFile(file, "w") as archive, archive.open("format.npy", "w") as entry:
        np.lib.format.write_array_header_1_0(entry, header | {"shape": (10**15,)})
    with pytest.raises(ValueError, match="damaged"):
        bn.load(file)
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("x.npy", b"")
        archive.getinfo("x.npy").file_size = 9 * 10**9
    with pytest.raises(ValueError, match="9 GB, past the size limit of 8 GB"):
        bn.load(file)


def test_a_failed_write_loses_nothing(tmp_path, monkeypatch):
    run, file = bn.load(DATA / "format-1" / "run.npz"), tmp_path / "run.npz"
    file.write_text("precious")

    def disk_full(file, **arrays):
        file.write(b"half")
        raise OSError("disk full")

    monkeypatch.setattr(np, "savez_compressed", disk_full)
    with pytest.raises(OSError, match="disk full"):
        run.save(file)
    assert file.read_text() == "precious" and list(tmp_path.iterdir()) == [file]
    with pytest.raises(FileNotFoundError, match="folder"):
        run.to_csv(tmp_path / "missing" / "run.csv")


def table(result, tmp_path):
    result.to_csv(tmp_path / "rows.csv")
    return list(csv.reader((tmp_path / "rows.csv").read_text(encoding="utf-8").splitlines()))


def test_csv_keeps_every_digit(tmp_path):
    path, run = (bn.load(DATA / "format-1" / f"{name}.npz") for name in ("trajectory", "run"))
    header, *rows = table(path, tmp_path)
    assert header == ["t", "x1", "x2", "u1", "v1", "v2"]
    assert_array_equal(np.array(rows, float), np.column_stack([path.t, path.x, path.u, path.v]))
    header, *rows = table(run, tmp_path)
    assert (
        header[:3] == ["k", "alpha", "tau"]
        and float(rows[0][1]) == run.alpha[0]
        and rows[-1][1] == ""
    )


def test_csv_is_in_the_users_terms_and_names_stay_text(tmp_path):
    header, *rows = table(bn.solve(NAMED).path, tmp_path)
    assert header == ["t_", "objective", "'=SUM(A1)", "t", "dual(ub1)"]
    assert_allclose(np.array(rows[-1][1:], float), [27, 0, 4, 5], atol=1e-5)
