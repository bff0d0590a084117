"""The command `barrier-newton`, with its subcommands `figures` and `solve`.

JAX and matplotlib are slow to import, so each function imports what it needs when it runs. Then
`--help` and `--version` answer at once, and `solve` loads matplotlib only to draw a figure.
"""

import argparse
import json
import os
import sys
import warnings
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import numpy as np

    from integrators import Answer

FIGURES = ("1", "2", "3", "4", "5", "6", "7", "diagnostics")
FIGURE_FORMATS = ("png", "pdf", "svg")
PATH_FORMATS = ("csv", "npz")

PHASE_PORTRAITS = (1, 2)
"""The paper's figures that show trajectories, whose drift is reported as a check."""

DIAGNOSED_TRAJECTORY = 3
"""The index, among the trajectories of Fig. 1, of the one whose diagnostics are drawn."""

EXIT_SUCCESS = 0
EXIT_NO_OPTIMUM = 1
EXIT_BAD_INPUT = 2
# A shell reports a program that a signal has ended as 128 plus the signal's number.
EXIT_INTERRUPTED = 130  # SIGINT is 2
EXIT_BROKEN_PIPE = 141  # SIGPIPE is 13

EXIT_CODES_HELP = """exit codes:
  0  an optimum was found
  1  there is none (infeasible or unbounded), or none was found (unfinished)
  2  bad input, or a file that could not be written"""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a subcommand, and turn what goes wrong into one line on stderr and an exit code."""
    options = parser().parse_args(arguments)
    run = _run_figures if options.command == "figures" else _run_solve

    # The names in a problem may not fit the terminal's encoding.
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")

    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            exit_code = run(options)
        sys.stdout.flush()  # so that a closed pipe is met here, where it is handled
        return exit_code
    except BrokenPipeError:
        # The reader has left, as `| head` does. Python flushes stdout once more as it exits, and
        # that would fail again unless the output goes nowhere.
        nowhere = os.open(os.devnull, os.O_WRONLY)
        os.dup2(nowhere, sys.stdout.fileno())
        return EXIT_BROKEN_PIPE
    except (OSError, ValueError, MemoryError, Warning) as error:  # -W error raises a Warning
        message = str(error)
        if not message:  # Python's own MemoryError has none
            message = "out of memory"
        print(f"barrier-newton: {message}", file=sys.stderr)
        return EXIT_BAD_INPUT
    except KeyboardInterrupt:
        return EXIT_INTERRUPTED


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"barrier-newton: warning: {message}", file=sys.stderr)


def parser() -> argparse.ArgumentParser:
    """The subcommands and their flags."""
    program = argparse.ArgumentParser(
        prog="barrier-newton", description="The barrier-Newton flow for linear programming."
    )
    program.add_argument(
        "--version", action="version", version=f"%(prog)s {version('barrier-newton')}"
    )
    commands = program.add_subparsers(dest="command", required=True)

    figures = commands.add_parser(
        "figures",
        help="write the paper's figures and the diagnostics",
        description="Write the paper's figures and the diagnostics.",
    )
    _add_figures_arguments(figures)

    solve = commands.add_parser(
        "solve",
        help="solve a linear program from an MPS or LP file",
        description="Solve a linear program by following the flow to its limit.",
        epilog=EXIT_CODES_HELP,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    _add_solve_arguments(solve)
    return program


def _add_figures_arguments(figures: argparse.ArgumentParser) -> None:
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
        "--format", nargs="+", choices=FIGURE_FORMATS, default=FIGURE_FORMATS, help="(default: all)"
    )


def _add_solve_arguments(solve: argparse.ArgumentParser) -> None:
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


def _run_figures(options: argparse.Namespace) -> int:
    """Write each figure asked for, and report the worst drift of the trajectories in them."""
    import matplotlib.pyplot as plt

    from .paper import plates
    from .pictures.panels import diagnostics
    from .pictures.saving import save_figure

    plt.switch_backend("agg")  # which needs no display
    if options.out.exists() and not options.out.is_dir():
        raise ValueError(f"--out {options.out} is a file; give a folder.")
    options.out.mkdir(parents=True, exist_ok=True)

    trajectories = []
    for name in dict.fromkeys(options.only):  # each once, in the order given
        if name == "diagnostics":
            trajectory = plates.trajectories(1)[DIAGNOSED_TRAJECTORY]
            trajectories.append(trajectory)
            figure = diagnostics(trajectory)
            stem = name
        else:
            number = int(name)
            if number in PHASE_PORTRAITS:
                trajectories.extend(plates.trajectories(number))
            figure = plates.paper_figure(number)
            stem = f"fig{number}"
        for suffix in options.format:
            save_figure(figure, options.out / f"{stem}.{suffix}")
        plt.close(figure)
        suffixes = ", .".join(options.format)
        print(f"wrote {options.out / stem}.{suffixes}")

    if trajectories:
        worst_drift = max(trajectory.drift.max() for trajectory in trajectories)
        print(f"worst drift of the first integrals: {worst_drift:.1e}")
    return EXIT_SUCCESS


def _run_solve(options: argparse.Namespace) -> int:
    """Solve the problem in a file, print the answer, and write the files asked for."""
    from flows import read
    from integrators import solve

    _check_output("--path", options.path, PATH_FORMATS, options.file)
    _check_output("--figure", options.figure, FIGURE_FORMATS, options.file)
    lp = read(options.file, relax=options.relax)
    answer = solve(lp)

    try:
        if options.json:
            print(json.dumps(_as_json(answer), indent=2, allow_nan=False))
        else:
            print(answer)
    finally:
        # The files are written even if the reader of a pipe has left.
        if options.path:
            _write_path(answer, options.path)
        if options.figure:
            _write_figure(answer, options.figure)
    return EXIT_SUCCESS if answer.status == "optimal" else EXIT_NO_OPTIMUM


def _check_output(flag: str, file: Path | None, formats: tuple[str, ...], source: Path) -> None:
    """Refuse a bad name for an output file before the work, not after it."""
    if file is None:
        return
    if file.suffix.lower().lstrip(".") not in formats:
        suffixes = " or .".join(formats)
        raise ValueError(f"{flag} {file} has the wrong suffix; end it in .{suffixes}.")
    if not file.parent.is_dir():
        raise ValueError(f"{flag} {file} is in a folder that does not exist; create it first.")
    if file.resolve() == source.resolve():
        raise ValueError(f"{flag} {file} is the problem's own file; give another name.")


def _write_path(answer: "Answer", file: Path) -> None:
    if file.suffix.lower() == ".csv":
        answer.path.to_csv(file)
    else:
        answer.path.save(file)


def _write_figure(answer: "Answer", file: Path) -> None:
    import matplotlib.pyplot as plt

    from .pictures.panels import diagnostics
    from .pictures.portraits import polytope
    from .pictures.saving import save_figure

    plt.switch_backend("agg")
    lp = answer.path.lp
    can_draw_polytope = len(lp.names) in (2, 3)
    figure = polytope(lp, answer) if can_draw_polytope else diagnostics(answer.path)
    save_figure(figure, file)


def _as_json(answer: "Answer") -> dict[str, object]:
    general = answer.path.lp.general
    # A certificate of infeasibility weights the rows. One of unboundedness is a ray of variables.
    certificate_names = general.row_names if answer.status == "infeasible" else general.names
    return {
        "status": answer.status,
        "reason": answer.reason,
        "sense": "maximize" if general.maximize else "minimize",
        "objective": answer.objective,
        "x": _by_name(general.names, answer.x),
        "duals": _by_name(general.row_names, answer.duals),
        "reduced_costs": _by_name(general.names, answer.reduced_costs),
        "certificate": _by_name(certificate_names, answer.certificate),
        "primal_residual": answer.primal_residual,
        "dual_residual": answer.dual_residual,
        "gap": answer.gap,
        "steps": answer.steps,
    }


def _by_name(names: tuple[str, ...], values: "np.ndarray | None") -> dict[str, float] | None:
    if values is None:
        return None
    return dict(zip(names, values.tolist(), strict=True))
