"""What a person sees: plot layers, the paper's figures, the explorer and the command line.

Names load on first use, so that `barrier-newton --help` does not wait for JAX.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .explorer import explore
    from .layers.artists import (
        draw_central_path,
        draw_equilibria,
        draw_feasible_set,
        draw_field,
        draw_iterates,
        draw_nullclines,
        draw_singular_set,
        draw_trajectories,
    )
    from .paper.plates import paper_figure
    from .pictures.animation import animate
    from .pictures.charts import draw_convergence, draw_dimension, draw_orbits, draw_study
    from .pictures.maps import draw_basins, draw_step_map
    from .pictures.panels import diagnostics
    from .pictures.portraits import polytope, portrait
    from .pictures.saving import save_figure

__all__ = [
    "animate",
    "diagnostics",
    "draw_basins",
    "draw_central_path",
    "draw_convergence",
    "draw_dimension",
    "draw_equilibria",
    "draw_feasible_set",
    "draw_field",
    "draw_iterates",
    "draw_nullclines",
    "draw_orbits",
    "draw_singular_set",
    "draw_step_map",
    "draw_study",
    "draw_trajectories",
    "explore",
    "paper_figure",
    "polytope",
    "portrait",
    "save_figure",
]

_MODULES = (
    "layers.artists",
    "pictures.portraits",
    "pictures.panels",
    "pictures.maps",
    "pictures.charts",
    "pictures.saving",
    "paper.plates",
    "pictures.animation",
    "explorer",
)


def __getattr__(name: str) -> Any:
    if name in __all__:
        for module in _MODULES:
            names = vars(import_module(f".{module}", __name__))
            if name in names:
                return names[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
