"""What has been released keeps working: names, parameters, attributes and flags may only be added.

`python -m tests.test_promise` adds what is new to the record, and never changes what is there.
"""

import dataclasses
import inspect
import json
from importlib import import_module

import pytest

from tests.oracles import DATA

RECORD = DATA / "released.json"
MODULES = ("flows", "flows.examples", "integrators", "figures")
OURS = ("flows", "integrators", "figures")
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def parameters(function):
    """Each as [name, kind, default], where None stands for no default."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def members(name, cls):
    """The public fields, properties and methods of a class; None stands for one that is read."""
    own = [base for base in cls.__mro__ if base.__module__.split(".")[0] in OURS]
    names = {key for base in own for key in (*vars(base), *inspect.get_annotations(base))}
    found = {}
    for key in sorted(names):
        if not key.startswith("_") or key in ("__call__", "__getitem__", "__len__"):
            value = getattr(cls, key, None)
            found[f"{name}.{key}"] = parameters(value) if callable(value) else None
    return found


def returned():
    """The classes that users meet in results, though no module exports them."""
    import flows
    import integrators
    from figures import explore

    basins = integrators.load(DATA / "format-1" / "map.npz")
    path = integrators.load(DATA / "format-1" / "trajectory.npz")
    checks, view = integrators.check_theorem_2(path), explore(flows.examples.paper())
    results = {
        "BasinMap.region": basins.region,
        "BasinMap.attractors[0]": basins.attractors[0],
        "Trajectory.drifts": path.drifts,
        "lyapunov_exponents()": integrators.lyapunov_exponents(path),
        "check_theorem_2()[0]": checks[0],
        "explore()": view,
        "explore().settings": view.settings,
    }
    found = {}
    for name, result in results.items():
        found |= members(name, type(result))
        if isinstance(result, tuple):
            found[name] = [[field, "POSITIONAL_ONLY", None] for field in result._fields]
    found |= {f"explore().{key}": None for key in ("figure", "t") if hasattr(view, key)}
    found["explore().settings"] = [
        [field.name, "KEYWORD_ONLY", repr(field.default)]
        for field in dataclasses.fields(view.settings)
        if field.default is not dataclasses.MISSING
    ]
    return found


def flags():
    from figures.cli import parser

    (commands,) = (action for action in parser()._actions if action.dest == "command")
    return {
        f"barrier-newton {command} {(action.option_strings or [action.dest])[-1]}": [
            ["default", "KEYWORD_ONLY", str(action.default)],
            *([choice, "KEYWORD_ONLY", "a choice"] for choice in action.choices or ()),
        ]
        for command, options in commands.choices.items()
        for action in options._actions
    }


def surface():
    found = returned() | flags()
    for module in map(import_module, MODULES):
        for key in module.__all__:
            name, value = f"{module.__name__}.{key}", getattr(module, key)
            found[name] = None
            if inspect.isclass(value):
                found |= members(name, value)
                if inspect.isfunction(value.__init__):
                    found[name] = parameters(value.__init__)
                elif hasattr(value, "_fields"):
                    found[name] = parameters(value)
            elif callable(value):
                found[name] = parameters(value)
    return found


def keeps(old, new):
    """Whether every call that suited the old parameters means the same with the new."""
    if old is None or new is None:
        return old == new
    before, after = ([p for p in each if p[1] in POSITIONAL] for each in (old, new))
    added = [p for p in new if p not in old]
    optional = all(default is not None or kind.startswith("VAR") for _, kind, default in added)
    return all(p in new for p in old) and after[: len(before)] == before and optional


def test_nothing_released_has_gone_or_changed():
    now, released = surface(), json.loads(RECORD.read_text(encoding="utf-8"))
    assert len(released) > 250
    assert [name for name in released if name not in now] == []
    assert [name for name in released if not keeps(released[name], now[name])] == []


@pytest.mark.parametrize(
    ("new", "kept"),
    [
        (lambda a, b=1, *, c=2: 0, True),
        (lambda a, b=1, d=0, *, e=5, c=2: 0, True),
        (lambda a, d=0, b=1, *, c=2: 0, False),
        (lambda a, b=3, *, c=2: 0, False),
        (lambda z, b=1, *, c=2: 0, False),
        (lambda a, *, b=1, c=2: 0, False),
        (lambda a, b=1: 0, False),
        (lambda a, b=1, *, c=2, d: 0, False),
    ],
)
def test_only_additions_pass(new, kept):
    assert keeps(parameters(lambda a, b=1, *, c=2: 0), parameters(new)) == kept


if __name__ == "__main__":
    record = json.loads(RECORD.read_text(encoding="utf-8")) if RECORD.exists() else {}
    record |= {k: new for k, new in surface().items() if keeps(record.get(k, new), new)}
    lines = (f"{json.dumps(name)}: {json.dumps(record[name])}" for name in sorted(record))
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
