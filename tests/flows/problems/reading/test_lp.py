"""Files in CPLEX LP format."""

import re
from math import inf

import highspy
import pytest

from flows.problems.reading import read

pytestmark = pytest.mark.filterwarnings("error")


def model(rows, objective="x + 2 y"):
    return f"Maximize\n gain: {objective}\nSubject To\n {rows}\nEnd\n"


@pytest.fixture
def general(tmp_path):
    def general(content, **options):
        (tmp_path / "model.lp").write_text(content, encoding="utf-8")
        return read(tmp_path / "model.lp", **options).general

    return general


@pytest.mark.parametrize("tail", ["", "imize", "IMISE", "imum", ":", "imize:"])
@pytest.mark.parametrize("gap", [" ", "\n", " \\ a remark\n\n gain:\n "])
def test_sense(general, tail, gap):
    for word in ("Max", "min"):
        g = general(f"\\ Maximize or Minimize\n  {word}{tail}{gap}3x - y + 4\nend")
        assert (g.maximize, list(g.c), g.constant) == (word == "Max", [3, -1], 4)
        assert g.A.shape == (0, 2)


@pytest.mark.parametrize("heading", ["st\n", "S.T. ", "such that\n", "Subject  to:\n", "st: "])
def test_headings(general, heading):
    g = general(f"min\n x\n{heading}-x >= -3\nGenerals\nSemi-Continuous\nend\n")
    assert (g.names, g.A.toarray().tolist(), list(g.row_lower)) == (("x",), [[-1]], [-3])


@pytest.mark.parametrize(
    ("row", "entries", "limits"),
    [
        ("2 x + y <= 3", [2, 1], (-inf, 3)),
        ("c: 2x-y=>-3", [2, -1], (-3, inf)),
        ("flour-limit : 2 * x\n + y\n =\n 3", [2, 1], (3, 3)),
        ("1: 2 x − y ≤ 3", [2, -1], (-inf, 3)),
        ("x + x - - y < 3", [2, 1], (-inf, 3)),
        ("4 + x - 1 + y <= 10", [1, 1], (-inf, 7)),
        ("x + 4 = 10", [1, 0], (6, 6)),
        ("3 >= x + y", [1, 1], (-inf, 3)),
        ("-1 <= x + y + 1 <= 3", [1, 1], (-2, 2)),
        ("c: 3 >= x\n - y >= 1", [1, -1], (1, 3)),
        ("c: >= -1", [0, 0], (-1, inf)),
        ("x <= 1e30", [1, 0], (-inf, inf)),
        ("x <= 1e25", [1, 0], (-inf, 1e25)),
        ("1e-15 x + 1e16 y <= 1", [1e-15, 1e16], (-inf, 1)),
        ("Lazy Constraints\n x <= 1", [1, 0], (-inf, 1)),
    ],
)
def test_rows(general, row, entries, limits):
    g = general(model(row))
    assert (g.A.toarray().tolist(), (g.row_lower[0], g.row_upper[0])) == ([entries], limits)


def test_objective_keeps_repeated_terms_constants_and_huge_costs(general):
    g = general(model("x <= 1", "1 + x + 1e25 y + 2 x - 3"))
    assert (list(g.c), g.constant) == ([3, 1e25], -2)


def test_unused_variable_in_a_file_that_highs_wrote(tmp_path):
    writer = highspy.Highs()
    writer.silent()
    writer.addCol(1.0, 0.0, 2.0, 0, [], [])
    writer.addCol(0.0, -3.0, 4.0, 0, [], [])
    writer.writeModel(str(tmp_path / "model.lp"))
    with pytest.warns(UserWarning, match="unused variable"):
        g = read(tmp_path / "model.lp").general
    assert (list(g.c), list(g.lower), list(g.upper)) == ([1, 0], [0, -3], [2, 4])


def test_every_row_has_its_own_name(general):
    assert general(model("c: x <= 1\n y <= 2\n c: x <= 3")).row_names == ("c", "row2", "c#3")


@pytest.mark.parametrize(
    "name", ["bin", "end", "max", "bounds", "free", "inflow", "e1", "x[1,2]", "f(a,b)", "$_", "麦"]
)
def test_awkward_names(general, name):
    rows = f"{name}: x +\n {name}\n <= 3\n {name} >= 1\nBounds\n {name} free\nGeneral\n {name}"
    g = general(model(rows, f"\n {name}\n + 2 x"), relax=True)
    assert (g.names, g.row_names) == ((name, "x"), (name, "row2"))
    assert (g.A.toarray().tolist(), list(g.lower)) == ([[1, 1], [1, 0]], [-inf, 0])


@pytest.mark.parametrize(
    "name",
    [
        *("m³_a", "km/h", "t°C", "a→b", "Köln–Bonn", "(1,2)", "z{1}", "z('a',_'b')"),
        *("z[a[1],b[c[2]]]", "z[a-b]", "z[-1].flow", "z[a:b]", "z[a<b]", "z[a*b]", "z[x,y]"),
        "z[New York]",
    ],
)
def test_names_as_tools_write_them(general, name):
    g = general(model(f"{name} - 2 x <= 3\nBounds\n {name} <= 4", f"x + 5 {name}"))
    assert (g.names, list(g.c), list(g.upper)) == (("x", name), [1, 5], [inf, 4])
    assert g.A.toarray().tolist() == [[-2, 1]]


@pytest.mark.parametrize("name", ["x/2", "x,y", "x²", "x·y", "y×2", "(x)", "x(1+y)", "x–z", "½x"])
def test_a_name_that_looks_like_arithmetic_is_read_with_a_warning(general, name):
    with pytest.warns(UserWarning, match="line 4: .* is read as the name of one variable"):
        assert general(model(f"3 {name} <= 1")).names == ("x", "y", name)


@pytest.mark.parametrize(
    "number",
    [
        *("2,5", ",5", "2,", "1,5e-3", "1,000", "1,000,000.5", "1,00,000", "1.000,5"),
        *("1.000.000", "1.000.000,5", "1 000", "12 000 000,5", "1'000", "1’000.5", "1_000"),
    ],
)
@pytest.mark.parametrize(
    ("content", "line"),
    [
        (model("x <= 1", "{} x + 3 y"), 2),
        (model("x <= 1", "x\n - {} * y"), 3),
        (model("x <= 1", "x + {}"), 2),
        (model("x <= 1\n {} x + y <= 1"), 5),
        (model("c: x + {} <= 1"), 4),
        (model("x + y <= -{}"), 4),
        (model("{} <= x + y <= 9"), 4),
        (model("0 <= x + y <= {}"), 4),
        (model("x <= 1\nBounds\n x <= {}"), 6),
        (model("x <= 1\nBounds\n {} <= x"), 6),
    ],
    ids=lambda value: "",
)
def test_a_decimal_comma_or_thousands_separator_is_named(general, content, line, number):
    with pytest.raises(ValueError, match=f"line {line}: .{re.escape(number)}. .* decimal point"):
        general(content.format(number))


@pytest.mark.parametrize("number", ["2,5", "1,000.5", "1 000", "1'000"])
def test_a_localised_number_is_told_from_the_variable_that_it_touches(general, number):
    with pytest.raises(ValueError, match=f"line 4: .{number}. .* decimal point"):
        general(model(f"{number}x <= 1"))


@pytest.mark.parametrize("name", ["z(1,2)", "z[1, 2,5]", "z1,5", "(1,000)", "z_1_000", "_001a"])
@pytest.mark.parametrize("gap", ["", " "])
def test_separators_in_names_and_labels_are_not_numbers(general, name, gap):
    g = general(model(f"1,2: 1.000{gap}{name} <= 3\nBounds\n {name} <= 4", f"2{gap}{name}"))
    assert (g.names, g.row_names) == ((name,), ("1,2",))
    assert (list(g.c), g.A.toarray().tolist(), list(g.upper)) == ([2], [[1]], [4])


@pytest.mark.parametrize("row", ["x–y <= 1", "1x–1y <= 1", "x – y <= 10e–1", "x–y–1 <= 0"])
def test_a_dash_between_terms_is_a_minus_sign(general, row):
    g = general(model(row))
    assert (g.A.toarray().tolist(), g.row_upper[0]) == ([[1, -1]], 1)


@pytest.mark.parametrize(
    "content",
    [
        "/* a\n title */\n" + model("x /* and */ + y <= 3 /* z <= 1 */"),
        model("x + y <= 3 \\ /* not open"),
        model("x + y <= 3") + "Written on Monday\nobjective = 6\n",
        model("Subject To\n x + y <= 3"),
    ],
)
def test_comments_and_notes(general, content):
    g = general(content)
    assert (g.A.toarray().tolist(), list(g.row_upper), g.maximize) == ([[1, 1]], [3], True)


@pytest.mark.parametrize(
    ("lines", "lower", "upper", "warning"),
    [
        ("Bounds\n z <= 1", [0, 0, 0], [inf, inf, 1], "line 6: 'z' is in neither"),
        ("Binary\n z", [0, 0, 0], [inf, inf, 1], "line 6: 'z' is in neither"),
        ("Bounds\n x <= 1\n x <= 2", [0, 0], [2, inf], "line 7: .* 1 and then 2; the later"),
        ("Bounds\n x = 1\n x <= 2", [1, 0], [2, inf], "duplicate upper"),
        ("Bounds\n x >= 1\n x free", [-inf, 0], [inf, inf], "duplicate lower"),
    ],
)
def test_slips_are_read_with_a_warning(general, lines, lower, upper, warning):
    with pytest.warns(UserWarning, match=warning) as caught:
        g = general(model(f"x <= 9\n{lines}"), relax=True)
    assert (list(g.lower), list(g.upper)) == (lower, upper)
    assert [each.filename for each in caught] == [__file__]


def test_many_slips_of_a_kind_are_counted(general):
    with pytest.warns(UserWarning) as caught:
        general(model("x <= 1\nBounds" + "".join(f"\n z{k} free" for k in range(100))))
    assert len(caught) == 5 and str(caught[-1].message).endswith("95 more are like it.")


@pytest.mark.parametrize(
    ("lines", "bounds"),
    [
        ("y <= 4", (0, 4)),
        ("y <= -4", (0, -4)),
        ("-4 <= y", (-4, inf)),
        ("4 >= y >= -1", (-1, 4)),
        ("y = 4", (4, 4)),
        ("y Free", (-inf, inf)),
        ("y free\n y <= 4", (-inf, 4)),
        ("0 <= x\n -INF <= y <= +infinity", (-inf, inf)),
        ("-1e20 <= y <= 1e30", (-inf, inf)),
    ],
)
def test_bounds(general, lines, bounds):
    g = general(model(f"x + y <= 9\nBounds\n {lines}"))
    assert (g.lower[1], g.upper[1]) == bounds


@pytest.mark.parametrize(
    ("lines", "upper"),
    [
        ("Integers\n y", inf),
        ("General y", inf),
        ("Binaries\n y", 1),
        ("bin\n y\nBounds\n y <= 7", 1),
        ("Bounds\n y <= 0\nBinary\n y", 0),
    ],
)
def test_integers_are_relaxed_only_on_request(general, lines, upper):
    content = model(f"x + y <= 9\n{lines}")
    with pytest.raises(ValueError, match=r"integer variables \('y'\)"):
        general(content)
    assert list(general(content, relax=True).upper) == [inf, upper]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (model("x y <= 3"), "line 4: expected .* found 'y'"),
        (model("x + y\n d: x <= 3"), "line 5: expected .* found 'd'"),
        (model("x <= y"), "variables go on the left"),
        (model("x <= 2 y\n + x <= 3"), "single number"),
        (model("x <= 1,000"), "thousands separator"),
        (model("1/2x <= 1"), "'/2x' is not a plain name"),
        (model("2(x + y) <= 1"), r"'\(x'"),
        (model("2×x <= 1"), "'×x'"),
        (model("x + nan <= 1"), "'nan'"),
        (model("1e999 x <= 1"), "'x' is infinite"),
        (model("x >= inf"), "infinite right-hand side"),
        (model("1 <= x >= 0"), "do not form a range"),
        (model("1 <= x\n - y <= 4"), "unclear where"),
        (model("x <= 1\nBounds\n 2 x <= 1"), "no coefficient"),
        (model("x <= 1\nBounds\n x <= 1\n x free"), "the one line -inf <= x <= 1,"),
        (model("x[1 <= 1"), "brackets come in pairs"),
        (model("x * 2 <= 1"), "coefficient goes before"),
        (model("x <= 1 * cap"), "a comment begins with"),
        (model("x <= 1 // cap"), "line 4: '//' does not begin a comment"),
        (model("x <= 1\n# a cap\n y <= 1"), "line 5: '#' does not begin a comment"),
        (model("x <= 1 /* cap"), "line 4: the comment .* is never closed"),
        (model("x <= 1;"), "remove the semicolons"),
        ("/* Objective function */\nmin: +2 x;\n\nc: +x >= 4;\n", "lp_solve's format"),
        ("// diet\nmax: ;\nx <= 4;\n", "lp_solve's format"),
        (model("x <= 1") + "Bounds\n", "follows End"),
        (model("x <= 1\nBonds\n x <= 1"), "line 6: expected"),
        (model("x <= 1\nMinimize\n y"), "second objective"),
        (model("x <= 1") + " y <= 1\n", "follows End"),
        ("max\n x\nst\n x <= 1\n end", "truncated"),
        ("max\n x\n c: x <= 1\nend\n", "Subject To"),
        ("max\nend\n", "no variables"),
        (model("x <= 1", "x + [ x ^ 2 ] / 2"), "quadratic"),
        (model("[ x * y ] <= 1"), "quadratic"),
        (model("x^2 <= 1"), "quadratic"),
        (model("x = 1 -> y <= 1"), "indicator"),
        (model("x <= 1\nSemi-Continuous\n x"), "semi-continuous"),
        (model("x <= 1\nSOS\n s: S1:: x:1 y:2"), "SOS"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_refusals(general, content, cause):
    with pytest.raises(ValueError, match=cause):
        general(content, relax=True)
