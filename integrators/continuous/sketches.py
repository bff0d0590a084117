"""A few trajectories at fixed times by the compiled continuation, for a picture that moves."""

import numpy as np

from flows import BarrierNewton
from flows.common.compiling import Mode

from ..batch import tasks
from ..batch.arguments import Starts
from ..batch.blocks import Stage
from ..fates.limits import Limits
from ..fates.names import Outcome
from .roots.continuation import follow
from .samples import Setting
from .trajectory import Trajectory, fields_of

TIMES = 24 * np.linspace(0, 1, 128) ** 3
"""In units of the slowest decay. They crowd the start, where trajectories turn, fold and escape."""


def sketch(flow: BarrierNewton, starts: Starts, way: float = 1.0) -> list[Trajectory]:
    """The fates and ends of `trace_all` in a quarter of its time, once this shape is compiled.

    The rows are exact too, but they may be few before a sudden end, and they have no η.
    """
    setting = Setting.of(flow, np.inf, TIMES, way)
    ts = TIMES / setting.decay.slowest
    stage = Stage(follow, lanes=2, seconds=0.005, mode=Mode.QUICK)  # it compiles in two seconds
    found = tasks.run([stage], setting._replace(ts=ts), starts)
    outcomes = Limits(flow.lp).named(found.outcome, found.limit)

    def trajectory(k: int) -> Trajectory:
        outcome, before = Outcome(outcomes[k]), ts < found.t[k]
        x, u, v = (
            np.vstack([rows[k, before], end[k]])
            for rows, end in zip(found.at_ts, found.end, strict=True)
        )
        t = way * np.append(ts[before], found.t[k]) + 0.0
        return Trajectory(
            lp=flow.lp,
            **fields_of(flow),
            t=t,
            x=x,
            u=u,
            v=v,
            eta=np.full_like(x, np.nan),
            fate=outcome.fate,
            reason=outcome.reason_at(t[-1]),
            engine="integrals",
            steps=None,
        )

    return list(map(trajectory, range(len(outcomes))))
