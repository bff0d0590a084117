"""Save any result to a versioned .npz file, and load it again.

The file holds `format`, the arrays under the dotted names of their fields, and `layout`, a JSON
text that describes the rest. Nothing is pickled, so loading a file never runs code.
"""

import inspect
import json
import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias, TypeVar
from zipfile import ZipFile, ZipInfo

import jax
import numpy as np
import scipy.sparse as sp

from flows import AffineScaling, BarrierProjection, Flow, GeneralForm, LinearProgram, Physarum
from flows.base import BaseFlow
from flows.common import checks
from flows.own import absent
from flows.problems.program import assemble
from flows.problems.standard import Origin

from ..fates.names import Fate
from .atomic import PathLike, replacing

FORMAT = 3
"""Renaming or adding a field of a storable class needs a new number, and a migration in `load`.

Format 2 adds `Study.names`, the flows other than barrier-Newton's in results, and their drift.
Format 3 adds `Attractor.u`, and `unfinished` to maps and fractions. Defaults serve earlier files.
"""

MAX_BYTES = 8_000_000_000
"""The most that `load` unpacks unless it is told otherwise; a small file may hold gigabytes."""

_MAKERS: dict[type, Callable[..., object]] = {
    LinearProgram: assemble,
    GeneralForm: GeneralForm,
    Origin: Origin,
    # Files of formats 2 and 3 may also hold a flow's name and its fixed attributes.
    BarrierProjection: lambda lp, tau, **_: BarrierProjection(lp, tau),
    AffineScaling: lambda lp, tau, **_: AffineScaling(lp, tau),
    Physarum: lambda lp, u0, **_: Physarum(lp, u0=u0),
}
"""What makes each class again. A file holds its arguments, which are attributes of the object."""

Node: TypeAlias = "bool | int | float | str | list[Node] | Mapping[str, Node] | None"
"""A part of the layout."""

T = TypeVar("T", bound=type)


class _UnknownClass(Exception):
    """A sound file names a class that is not among the `_MAKERS`."""


def storable(cls: T) -> T:
    """Let a dataclass into files, under its name."""
    _MAKERS[cls] = cls
    return cls


class Saved:
    """A result that `load` can read back."""

    def save(self, path: PathLike) -> None:
        """Write the result, with its problem and settings, to an .npz file."""
        if Path(path).suffix.lower() == ".csv":
            raise ValueError(f"path {path} names a CSV file; use to_csv, or a name ending in .npz.")
        arrays = {"format": np.array(FORMAT)}
        arrays["layout"] = np.array(json.dumps(_encode(self, "", arrays)))
        with replacing(path) as scratch:
            with scratch.open("wb") as file:
                np.savez_compressed(file, **arrays)  # type: ignore[arg-type]
            with ZipFile(scratch) as archive:
                size = _unpacked_size(archive)
        if size > MAX_BYTES:
            warnings.warn(f"{_too_large(path, size, MAX_BYTES)}.", stacklevel=2)


def load(path: PathLike, *, max_bytes: int = MAX_BYTES) -> Any:
    """The result in a file written by `save`, whose every checksum is tested first.

    A file that would unpack to more than `max_bytes` is refused. A step rule of your own comes
    back as its `repr`, and a `Flow` with its name but no field, since files hold no code.
    """
    max_bytes = checks.count("max_bytes", max_bytes)
    with Path(path).expanduser().open("rb") as file:
        with _blaming(path):
            archive = ZipFile(file)
        size = _unpacked_size(archive)
        if size > max_bytes:
            raise ValueError(f"{_too_large(path, size, max_bytes)} if you trust it.")
        with _blaming(path):
            damaged = archive.testzip()
            if damaged:
                raise ValueError(f"{damaged} fails its checksum")
            version = int(_array(archive, archive.getinfo("format.npy")))
            if 1 <= version <= FORMAT:
                arrays = {
                    entry.filename.removesuffix(".npy"): _array(archive, entry)
                    for entry in archive.filelist
                }
                return _decode(json.loads(str(arrays["layout"])), arrays)
    raise ValueError(
        f"{path} has format {version} and this release reads {FORMAT}; upgrade barrier-newton."
    )


@contextmanager
def _blaming(path: PathLike) -> Iterator[None]:
    """zipfile, NumPy and JSON raise errors of every kind on bytes that they do not expect."""
    try:
        yield
    except MemoryError:
        raise
    except _UnknownClass as name:
        raise ValueError(
            f"{path} holds an object of the class {name}, which is not known here; import the "
            "module that defines it as @storable, and load the file again."
        ) from None
    except Exception as error:
        raise ValueError(
            f"{path} is damaged or was not written by save; give a saved result's .npz file."
        ) from error


def _unpacked_size(archive: ZipFile) -> int:
    return sum(entry.file_size for entry in archive.filelist)


def _too_large(path: PathLike, size: int, limit: int) -> str:
    return (
        f"{path} unpacks to {size / 1e9:.3g} GB, past the size limit of {limit / 1e9:.3g} GB; "
        f"open it with load(path, max_bytes={size})"
    )


def _array(archive: ZipFile, entry: ZipInfo) -> np.ndarray:
    """NumPy allocates what a header asks for, so that is first held to the entry's size."""
    with archive.open(entry) as file:
        np.lib.format.read_magic(file)
        shape, _, dtype = np.lib.format.read_array_header_1_0(file)
        if file.tell() + math.prod(shape) * dtype.itemsize != entry.file_size:
            raise ValueError(f"{entry.filename} has not the size that its header states")
        file.seek(0)
        return np.lib.format.read_array(file, allow_pickle=False)


def _encode(value: object, name: str, arrays: dict[str, np.ndarray]) -> Node:
    """The layout of a value. Its arrays are added to `arrays`, under their dotted names."""

    def parts(**named: object) -> dict[str, Node]:
        prefix = f"{name}." if name else ""
        return {key: _encode(part, prefix + key, arrays) for key, part in named.items()}

    if isinstance(value, Fate):
        return {"fate": value.value}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, tuple):
        return list(parts(**{str(k): part for k, part in enumerate(value)}).values())
    if isinstance(value, np.ma.MaskedArray):
        return {"masked": parts(data=value.data, mask=np.ma.getmaskarray(value))}
    if isinstance(value, np.ndarray | jax.Array):
        if value.dtype == object:
            raise TypeError(f"{name} holds Python objects, which cannot be saved; use numbers.")
        arrays[name] = np.asarray(value)
        return {"array": name}
    if isinstance(value, sp.sparray | sp.spmatrix):
        csr = parts(data=value.data, indices=value.indices, indptr=value.indptr, shape=value.shape)
        return {"csr": csr}
    if type(value) in _MAKERS:
        fields = {name: getattr(value, name) for name in _arguments(_MAKERS[type(value)])}
        return {"class": type(value).__name__, "fields": parts(**fields)}
    if isinstance(value, BaseFlow):  # files hold no code, so it is known by its name
        return {"class": "Flow", "fields": parts(lp=value.lp, duals=value.duals, name=value.title)}
    return repr(value)


def _arguments(maker: Callable[..., object]) -> list[str]:
    """The names of its parameters. A class may inherit a `__call__`, so `__init__` is asked."""
    function = maker.__init__ if isinstance(maker, type) else maker  # type: ignore[misc]
    parameters = inspect.signature(function).parameters.values()
    return [p.name for p in parameters if p.kind != p.VAR_KEYWORD and p.name != "self"]


def _decode(node: Node, arrays: dict[str, np.ndarray]) -> object:
    """The value that `_encode` gave this layout."""

    def parts(named: Mapping[str, Node]) -> dict[str, object]:
        return {key: _decode(part, arrays) for key, part in named.items()}

    match node:
        case list():
            return tuple(_decode(part, arrays) for part in node)
        case {"fate": str(word)}:
            return Fate(word)
        case {"array": str(name)}:
            return arrays[name]
        case {"masked": dict(named)}:
            masked = parts(named)
            return np.ma.MaskedArray(masked["data"], mask=np.asarray(masked["mask"]))
        case {"csr": dict(named)}:
            csr = parts(named)
            matrix = sp.csr_array((csr["data"], csr["indices"], csr["indptr"]), csr["shape"])
            matrix.check_format()
            return matrix
        case {"class": str(kind), "fields": dict(named)}:
            makers = {cls.__name__: make for cls, make in _MAKERS.items()}
            makers["Flow"] = partial(Flow, field=absent)
            if kind not in makers:
                raise _UnknownClass(kind)
            return makers[kind](**parts(named))
    return node
