"""What the subcommands of `barrier-newton` do. Each returns the exit code."""

import json
from argparse import Namespace
from pathlib import Path

import numpy as np

import integrators
from flows import read
from integrators import Answer

from .arguments import FORMATS


def figures(options: Namespace) -> int:
    import matplotlib.pyplot as plt

    from ..paper import plates
    from ..pictures.panels import diagnostics
    from ..pictures.saving import save_figure

    plt.switch_backend("agg")
    if options.out.exists() and not options.out.is_dir():
        raise ValueError(f"--out {options.out} is a file; give a folder.")
    options.out.mkdir(parents=True, exist_ok=True)
    paths = []
    for name in dict.fromkeys(options.only):
        if name == "diagnostics":
            paths.append(plates.trajectories(1)[3])
            figure = diagnostics(paths[-1])
        else:
            paths += plates.trajectories(int(name)) if name in "12" else []
            figure, name = plates.paper_figure(int(name)), f"fig{name}"
        for kind in options.format:
            save_figure(figure, options.out / f"{name}.{kind}")
        plt.close(figure)
        print(f"wrote {options.out / name}.{', .'.join(options.format)}")
    if paths:
        print(f"worst drift of the first integrals: {max(path.drift.max() for path in paths):.1e}")
    return 0


def solve(options: Namespace) -> int:
    _check_output("--path", options.path, ("csv", "npz"), options.file)
    _check_output("--figure", options.figure, FORMATS, options.file)
    lp = read(options.file, relax=options.relax)
    answer = integrators.solve(lp)
    try:
        print(json.dumps(_as_json(answer), indent=2, allow_nan=False) if options.json else answer)
    finally:  # the reader of a pipe may have left
        _write(answer, options)
    return 0 if answer.status == "optimal" else 1


def _write(answer: Answer, options: Namespace) -> None:
    lp = answer.path.lp
    if options.path:
        path = answer.path
        (path.to_csv if options.path.suffix.lower() == ".csv" else path.save)(options.path)
    if options.figure:
        import matplotlib.pyplot as plt

        from ..pictures.panels import diagnostics
        from ..pictures.portraits import polytope
        from ..pictures.saving import save_figure

        plt.switch_backend("agg")
        figure = polytope(lp, answer) if len(lp.names) in (2, 3) else diagnostics(answer.path)
        save_figure(figure, options.figure)


def _check_output(flag: str, path: Path | None, kinds: tuple[str, ...], source: Path) -> None:
    """Refuse a bad name before the work, not after it."""
    if path is None:
        return
    if path.suffix.lower().lstrip(".") not in kinds:
        raise ValueError(f"{flag} {path} has the wrong suffix; end it in .{' or .'.join(kinds)}.")
    if not path.parent.is_dir():
        raise ValueError(f"{flag} {path} is in a folder that does not exist; create it first.")
    if path.resolve() == source.resolve():
        raise ValueError(f"{flag} {path} is the problem's own file; give another name.")


def _as_json(answer: Answer) -> dict[str, object]:
    general = answer.path.lp.general

    def named(names: tuple[str, ...], values: np.ndarray | None) -> dict[str, float] | None:
        return None if values is None else dict(zip(names, values.tolist(), strict=True))

    certified = general.row_names if answer.status == "infeasible" else general.names
    return {
        "status": answer.status,
        "reason": answer.reason,
        "sense": "maximize" if general.maximize else "minimize",
        "objective": answer.objective,
        "x": named(general.names, answer.x),
        "duals": named(general.row_names, answer.duals),
        "reduced_costs": named(general.names, answer.reduced_costs),
        "certificate": named(certified, answer.certificate),
        "primal_residual": answer.primal_residual,
        "dual_residual": answer.dual_residual,
        "gap": answer.gap,
        "steps": answer.steps,
    }
