"""MPS files, each a small change to one model whose numbers are known."""

import re
from math import inf

import pytest

from flows.problems.reading import read

pytestmark = pytest.mark.filterwarnings("error")

MODEL = """\
NAME          demo
ROWS
 N  cost
 L  cap
 G  need
 E  mix
COLUMNS
    x         cost                 1   cap                  2
    x         mix                  3
    y         cost                 4   need                 5
RHS
    RHS       cap                  6   need                 7
    RHS       mix                  8
ENDATA
"""
MATRIX = [[2, 0], [0, 5], [3, 0]]
MIX = "    x         mix                  3\n"


def ending(lines):
    return MODEL.replace("ENDATA", f"{lines}\nENDATA")


@pytest.fixture
def general(tmp_path):
    def general(content, **options):
        (tmp_path / "model.mps").write_text(content, encoding="utf-8")
        return read(tmp_path / "model.mps", **options).general

    return general


@pytest.mark.parametrize(
    "content",
    [
        MODEL,
        "\n".join(" ".join(line.split()) for line in MODEL.splitlines()),
        "\n".join("\t" + "\t".join(line.split()) for line in MODEL.splitlines()),
        MODEL.replace(" ", "\xa0"),
        MODEL.replace("ROWS", "rows").replace(" L ", " l ").replace("ENDATA", "Endata"),
        MODEL.replace("x         mix", "          mix"),
        MODEL.replace("    RHS ", "        "),
        MODEL.replace("    RHS       mix", "              mix"),
        MODEL.replace(MIX, "").replace("RHS\n", MIX + "RHS\n"),
        MODEL.replace(MIX, " x mix .3D+1 $ a remark\n* another\n\n  * and another\n"),
        MODEL.replace(" L ", " N  spare\n L ").replace(MIX, MIX + " x spare 9\n"),
        "OBJNAME\n cost\n" + MODEL.replace(" N ", " N  spare\n N "),
        ending(" RHS mix 8"),
        MODEL + "\x1a",
        *(MODEL.replace("\n", f" {mark}\n") for mark in ("$", "$cost in €", "* a remark", "*cap")),
        MODEL.replace(MIX, MIX + " $ a remark\n$another\n  *a third\n x $ no entry\n"),
        MODEL.replace("RHS\n", "RHS set\n"),
        MODEL.replace(" E ", "LAZYCONS\n E "),
        ending("QUADOBJ\nSOS"),
        MODEL + "IMPORTANCES\nx 1\n 1 x 3\n",
        MODEL + "Written on Monday\n",
    ],
)
def test_layouts(general, content):
    g = general(content)
    assert (g.names, g.row_names) == (("x", "y"), ("cap", "need", "mix"))
    assert (g.A.toarray().tolist(), list(g.c)) == (MATRIX, [1, 4])
    assert (list(g.row_lower), list(g.row_upper)) == ([-inf, 7, 8], [6, inf, 8])
    assert (list(g.lower), list(g.upper), g.constant, g.maximize) == ([0, 0], [inf, inf], 0, False)


def test_fixed_names_with_spaces_and_a_blank_continuation(general):
    content = ending("BOUNDS\n UP           y 1                  9")
    content = content.replace("x         mix", "          mix").replace("y     ", "y 1   ", 1)
    g = general(content.replace("need", "né d"))
    assert (g.names, g.row_names) == (("x", "y 1"), ("cap", "né d", "mix"))
    assert (g.A.toarray().tolist(), list(g.upper), g.row_lower[1]) == (MATRIX, [inf, 9], 7)


@pytest.mark.parametrize(
    "name", ["NAME", "RHS", "MAX", "OBJSENSE", "$x", "=A1", "*x", "1", "K\x1aln"]
)
def test_awkward_names(general, name):
    g = general(MODEL.replace("    y ", f" {name} "))
    assert (g.names, g.A.toarray().tolist()) == (("x", name), MATRIX)


@pytest.mark.parametrize("before", ["NAME", "ROWS", "COLUMNS", "RHS\n", "ENDATA"])
@pytest.mark.parametrize(
    "sense",
    [
        "OBJSENSE\n    {}",
        "OBJSENSE\n{}IMIZE",
        "objsense {}imise",
        " OBJSENS\n* why\n {}",
        "{}",
        "*SENSE:{}imize",
        "* sense: {}",
    ],
)
def test_sense_in_every_spelling_and_place(general, sense, before):
    for word in ("MAX", "MIN"):
        g = general(MODEL.replace(before, f"{sense.format(word)}\n{before}"))
        assert (g.maximize, list(g.c)) == (word == "MAX", [1, 4])


def test_a_section_overrules_a_comment(general):
    assert general("*SENSE:Minimize\nOBJSENSE MAX\n" + MODEL).maximize


def test_objective_constant_is_minus_the_right_hand_side(general):
    assert general(ending(" RHS cost 2.5")).constant == -2.5
    assert general("OBJSENSE MAX\n" + ending(" RHS cost 2.5")).constant == -2.5


@pytest.mark.parametrize(("width", "mix"), [(2, (8, 10)), (-2, (6, 8))])
def test_ranges(general, width, mix):
    g = general(ending(f"RANGES\n R cap {width} need {width}\n R mix {width}"))
    assert list(zip(g.row_lower, g.row_upper, strict=True)) == [(4, 6), (7, 9), mix]


@pytest.mark.parametrize(
    ("lines", "bounds"),
    [
        ("UP B y 4", (0, 4)),
        ("LO y -4", (-4, inf)),
        ("FX B y -4", (-4, -4)),
        ("FR B y", (-inf, inf)),
        ("FR y 0", (-inf, inf)),
        ("MI B y 0", (-inf, inf)),
        ("PL y", (0, inf)),
        ("UP B y -4\n MI B y", (-inf, -4)),
        ("FR B y\n UP B y 4", (-inf, 4)),
        ("LO B y 5\n UP B y 4", (5, 4)),
        ("LO B y -1e30\n UP B y Infinity", (-inf, inf)),
        ("UP B y 1e25", (0, 1e25)),
    ],
)
def test_bounds(general, lines, bounds):
    g = general(ending(f"BOUNDS\n {lines}"))
    assert (g.lower[1], g.upper[1]) == bounds


@pytest.mark.parametrize("line", ["UP B y 4", "UP y 4", "UP           y                    4"])
@pytest.mark.parametrize("comment", ["$", "$cap 2", "* at most"])
def test_comments_after_bounds(general, line, comment):
    g = general(ending(f"BOUNDS\n {line} {comment}\n MI B x {comment}\n MI y {comment}"))
    assert (list(g.lower), list(g.upper)) == ([-inf, -inf], [inf, 4])


@pytest.mark.parametrize(("row", "column"), [("$ed", "$"), ("*ed", "*y"), ("n $d", "y *")])
def test_names_that_look_like_comments(general, row, column):
    content = ending("BOUNDS\n UP B         y                    9   $ a remark")
    g = general(content.replace("need", row.ljust(4)).replace("y   ", column.ljust(4)))
    assert (g.names, g.row_names) == (("x", column), ("cap", row, "mix"))
    assert (g.A.toarray().tolist(), list(g.upper), g.row_lower[1]) == (MATRIX, [inf, 9], 7)


@pytest.mark.parametrize(
    ("lines", "row_upper", "upper", "warning"),
    [
        ("BOUNDS\n UP B z 1", [6, inf, 8], [inf, inf, 1], "line 15: 'z' is in neither"),
        ("BOUNDS\n FR x z", [6, inf, 8], [inf, inf, inf], "'z' is in neither"),
        (" OTHER cap 1\n mix 2", [6, inf, 8], [inf, inf], "first RHS set holds; 'OTHER'"),
        ("RANGES\n R need 1\n S need 2", [6, 8, 8], [inf, inf], "'S' is ignored"),
        ("BOUNDS\n UP B y 1\n UP C y 2\n UP B x 3", [6, inf, 8], [3, 1], "'C' is ignored"),
        ("RANGES\n R cost 1", [6, inf, 8], [inf, inf], "'cost', an N row, is ignored"),
    ],
)
def test_slips_are_read_with_a_warning(general, lines, row_upper, upper, warning):
    with pytest.warns(UserWarning, match=warning) as caught:
        g = general(ending(lines))
    assert (list(g.row_upper), list(g.upper), len(caught)) == (row_upper, upper, 1)


MARKED = MODEL.replace("    y ", " M 'MARKER' 'INTORG'\n    y ")


@pytest.mark.parametrize(
    ("content", "bounds"),
    [
        (ending("BOUNDS\n BV B y"), (0, 1)),
        (ending("BOUNDS\n LI B y 2\n UI B y 5"), (2, 5)),
        (MARKED, (0, 1)),
        (MARKED.replace("ENDATA", "BOUNDS\n LO B y 0\nENDATA"), (0, inf)),
    ],
)
def test_integers_are_relaxed_only_on_request(general, content, bounds):
    with pytest.raises(ValueError, match=r"integer variables \('y'\)"):
        general(content)
    g = general(content, relax=True)
    assert (g.lower[1], g.upper[1]) == bounds


@pytest.mark.parametrize("value", [1e-10, 1e-12, -1e-17, 1e16, 1e25])
def test_extreme_coefficients_are_kept(general, value):
    g = general(MODEL.replace("RHS\n", f" z cost {value} cap {value}\nRHS\n"))
    assert g.A[0, 2] == g.c[2] == value


@pytest.mark.parametrize(
    "number", ["2,5", "-1,5E+3", "1,000.5", "1.000.000", "1 000", "-12 000 000,5", "1'000", "1_000"]
)
@pytest.mark.parametrize(
    ("content", "line"),
    [
        (MODEL.replace(MIX, " x mix {}\n"), 9),
        (MODEL.replace(MIX, " z cost {0} cap {0}\n"), 9),
        (MODEL.replace(MIX, "    z 1       mix       {}\n"), 9),
        (MODEL.replace(MIX, "    z mix {}\n").replace("mix", "m  ").replace("z m  ", "z m"), 9),
        (ending(" RHS cost {}"), 14),
        (ending(" cost {}"), 14),
        (ending("RANGES\n R cap 1 need {}"), 15),
        (ending("BOUNDS\n UP B y {}"), 15),
        (ending("BOUNDS\n LO y {}"), 15),
        (ending("BOUNDS\n FR y {}"), 15),
    ],
    ids=lambda value: "",
)
def test_a_decimal_comma_or_thousands_separator_is_named(general, content, line, number):
    with pytest.raises(ValueError, match=f"line {line}: .{re.escape(number)}. .* decimal point"):
        general(content.format(number))


@pytest.mark.parametrize(("row", "column"), [("r(1,2)", "y(1,2)"), ("2,5", "1,000"), ("500", "1")])
def test_names_that_look_like_localised_numbers(general, row, column):
    content = ending("BOUNDS\n UP y 100\n MI y").replace("need", row).replace(" y", f" {column}")
    g = general(content)
    assert (g.names, g.row_names) == (("x", column), ("cap", row, "mix"))
    assert (g.A.toarray().tolist(), g.lower[1], g.upper[1]) == (MATRIX, -inf, 100)


def test_a_row_named_by_digits_is_not_taken_for_thousands(general):
    with pytest.raises(ValueError, match="needs a value after each row"):
        general(MODEL.replace(MIX, " x mix 3 500\n").replace("need", "500"))
    with pytest.raises(ValueError, match="names the row '500'"):
        general(MODEL.replace(MIX, " x mix 3 500 1\n"))


def test_no_rows_and_empty_rows(general):
    assert general("ROWS\n N c\nCOLUMNS\n x c 2\nENDATA").A.shape == (0, 1)
    assert general("ROWS\n N c\n E r\nCOLUMNS\n x c 2\nENDATA").A.toarray().tolist() == [[0]]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (MODEL.replace("x         mix", "x         max"), "line 9: COLUMNS names the row 'max'"),
        (ending("RANGES\n R cup 1"), "RANGES names the row 'cup'"),
        (ending("BOUNDS\n XX B y 1"), "'XX' is unknown"),
        (ending("BOUNDS\n UP B y"), "where a number belongs"),
        (ending("BOUNDS\n UP B y -1"), "'y' has a negative upper bound"),
        (ending("BOUNDS\n LO B y 1e30"), "lower bound 1e.30"),
        (ending("BOUNDS\n UP B y 1\n UP B y 2"), "duplicate upper bound"),
        (ending(" RHS cap 1"), "'cap' has a duplicate value"),
        (ending(" OTHER cost 1"), "line 14: a later RHS set limits 'cost'"),
        (ending("BOUNDS\n UP B y 1\n LO C y 1"), "a later BOUNDS set limits 'y'"),
        (MODEL.replace(MIX, " x mix 2 * 3\n"), r"the row '\*'"),
        (MODEL.replace(MIX, " x $mix 3\n"), r"the row '\$mix'"),
        (MODEL + " UP B y 1\n", "follows ENDATA"),
        (MODEL + "NAME q\nQUADOBJ\n x x 1\nENDATA", "quadratic objective"),
        (ending(" RHS cost"), "lacks its value"),
        (ending(" RHS cost inf"), "infinite right-hand side"),
        (ending("BOUND\n UP B y 1"), "'BOUND' is neither a section"),
        (MODEL.replace("RHS\n", ""), "RHS section is missing"),
        (MODEL.replace(MIX, MIX + MIX), "duplicate entry in row 'mix'"),
        (MODEL.replace(MIX, " x mix 1e999\n"), "infinite entry"),
        (MODEL.replace(MIX, " x mix\n"), "needs a value"),
        (MODEL.replace(" 3\n", " 3,5\n"), "'3,5'.*decimal point"),
        (MODEL.replace(" 3\n", " nan\n"), "'nan'"),
        (MODEL.replace(" 3\n", " 3_0\n"), "'3_0'"),
        (MODEL.replace(" E  mix", " E  cap"), "'cap' is a duplicate"),
        (MODEL.replace(" E  mix", " Q  mix"), "'Q mix' is not a row"),
        (MODEL + "BOUNDS\n UP B y 1\n", "follows ENDATA"),
        (MODEL + "OBJSENSE\n", "truncated"),
        ("OBJSENSE\n BEST\n" + MODEL, "'BEST'"),
        ("OBJSENSE MAX\nOBJSENSE MIN\n" + MODEL, "both"),
        ("OBJNAME gain\n" + MODEL, "'gain'"),
        ("ROWS\n N c\nENDATA", "no variables"),
        (ending("BOUNDS\n SC B y 1"), "semi-continuous"),
        (ending("SOS\n S1 SOS s\n x 1"), "SOS"),
        (ending("QUADOBJ\n x x 1"), "quadratic objective"),
        (ending("QCMATRIX cap\n x x 1"), "quadratic constraints"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_refusals(general, content, cause):
    with pytest.raises(ValueError, match=cause):
        general(content, relax=True)
