"""Open the explorer: live where it can be, and otherwise as a picture."""

import sys

from flows import LinearProgram
from flows.base import BaseFlow

from ..layers.style import new_figure
from .model import Model
from .sheet import SIZE
from .view import Explorer

STATIC = (
    "This is a static picture: for the live explorer, install the extra with "
    "pip install '.[notebook]' in the checkout, and call explore in JupyterLab."
)


def explore(problem: LinearProgram | BaseFlow, **settings: object) -> Explorer:
    """A live view of a problem's flow and discrete methods, for JupyterLab.

    Args:
        problem: A problem, or a flow whose rates are the first to be shown. A projection flow or
            a `Flow` has no preview, and only the controls that mean something for it.
        settings: First values of `alpha`, `tau`, `lam`, `u0`, `c`, `coordinates`, `limits`,
            `method`, `rho`, `kappa`, `omega`, `b`, `bounds` and `held`, and of the switches
            `hold_u0`, `basins`, `field`, `central_path` and `backward`.

    Without the extra `notebook`, or outside a kernel, it draws a static picture and says so.
    """
    model = Model(problem)
    if limits := {name: settings[name] for name in ("b", "bounds") if name in settings}:
        model.change(**limits)
        model = Model(model.setup.flow)  # whose start and window suit those limits
    model.change(**settings)
    model.open()
    view = _live(model)
    if view is None:
        print(STATIC)
        view = Explorer(model, new_figure(*SIZE))
        view.update()
    return view


def _live(model: Model) -> Explorer | None:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if not hasattr(shell, "kernel"):
        return None
    try:
        from .widget import LiveExplorer
    except ImportError:
        return None
    return LiveExplorer(model)
