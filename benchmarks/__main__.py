"""Print the benchmark table as Markdown: `python -m benchmarks [PART ...]`."""

import argparse
import platform
from importlib.metadata import version

from . import cold, derivatives, explorer, interactive, release, sweeps, timing


def netlib():
    from .netlib import rows

    return rows()


PARTS = {
    part.__name__: part
    for part in (
        cold.cold,
        cold.waits,
        sweeps.ends,
        sweeps.times,
        sweeps.basins,
        sweeps.mixed,
        sweeps.memory,
        derivatives.derivatives,
        interactive.discrete,
        explorer.explorer,
        netlib,
        release.release,
    )
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}")
    chosen = parser.parse_args().parts or list(PARTS)
    if unknown := set(chosen) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()!r}")
    versions = ", ".join(
        f"{name} {version(name)}" for name in ("jax", "diffrax", "scipy", "heyoka", "highspy")
    )
    machine = f"{len(timing.CORES)} cores ({platform.machine()})"
    print(f"{machine}, Python {platform.python_version()}, {versions}\n")
    print("| Case | Ours | Peer | Ratio | Notes |\n|---|---|---|---|---|")
    for name in chosen:
        for row in PARTS[name]():
            print("| " + " | ".join(row) + " |", flush=True)
