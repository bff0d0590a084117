"""The subcommands and flags."""

import argparse
from importlib.metadata import version
from pathlib import Path

FIGURES = ("1", "2", "3", "4", "5", "6", "7", "diagnostics")
FORMATS = ("png", "pdf", "svg")

EXIT_CODES = """exit codes:
  0  an optimum was found
  1  there is none (infeasible or unbounded), or none was found (unfinished)
  2  bad input, or a file that could not be written"""


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        prog="barrier-newton", description="The barrier-Newton flow for linear programming."
    )
    top.add_argument("--version", action="version", version=f"%(prog)s {version('barrier-newton')}")
    commands = top.add_subparsers(dest="command", required=True)

    about = "write the paper's figures and the diagnostics"
    figures = commands.add_parser("figures", help=about, description=about.capitalize() + ".")
    figures.add_argument(
        "--out", type=Path, default=Path("out"), metavar="DIR", help="the folder (default: out)"
    )
    figures.add_argument(
        "--only",
        nargs="+",
        choices=FIGURES,
        default=FIGURES,
        metavar="FIGURE",
        type=lambda name: name.removeprefix("fig"),
        help="which to write: 1 to 7, or diagnostics (default: all)",
    )
    figures.add_argument(
        "--format", nargs="+", choices=FORMATS, default=FORMATS, help="(default: all)"
    )

    solve = commands.add_parser(
        "solve",
        help="solve a linear program from an MPS or LP file",
        description="Solve a linear program by following the flow to its limit.",
        epilog=EXIT_CODES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    solve.add_argument("file", type=Path, metavar="FILE", help="an MPS or LP file, perhaps gzipped")
    solve.add_argument("--json", action="store_true", help="print the whole answer as JSON")
    solve.add_argument("--relax", action="store_true", help="treat integer variables as continuous")
    solve.add_argument(
        "--path", type=Path, metavar="OUT", help="write the path taken, as .csv or .npz"
    )
    solve.add_argument(
        "--figure",
        type=Path,
        metavar="OUT",
        help="draw the polytope (2 or 3 variables) or the diagnostics, as .png, .pdf or .svg",
    )
    return top
