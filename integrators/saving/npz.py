"""Save any result to a versioned .npz file, and load it again.

The file holds `format`, the arrays under the dotted names of their fields, and `layout`, a JSON
text that describes the rest. Nothing is pickled, so loading a file never runs code.
"""

import dataclasses
import json
import zlib
from pathlib import Path
from typing import Any, TypeVar
from zipfile import BadZipFile

import jax
import numpy as np
import scipy.sparse as sp

from flows import GeneralForm, LinearProgram
from flows.problems.program import assemble
from flows.problems.standard import Origin

from ..fates.names import Fate
from .atomic import PathLike, replacing

FORMAT = 1
"""Renaming or adding a field of a storable class needs a new number, and a migration in `load`."""

_MAKERS: dict[str, Any] = {"LinearProgram": assemble, "GeneralForm": GeneralForm, "Origin": Origin}
_CLASSES: set[type] = {LinearProgram, GeneralForm, Origin}

# What zipfile, NumPy and JSON raise on bytes that are not what they expect.
_DAMAGE = (
    LookupError,
    TypeError,
    ValueError,
    EOFError,
    OSError,
    RuntimeError,
    BadZipFile,
    zlib.error,
)

T = TypeVar("T", bound=type)


def storable(cls: T) -> T:
    """Let a dataclass into files, under its name."""
    _MAKERS[cls.__name__] = cls
    _CLASSES.add(cls)
    return cls


class Saved:
    """A result that `load` can read back."""

    def save(self, path: PathLike) -> None:
        """Write the result, with its problem and settings, to an .npz file."""
        if Path(path).suffix.lower() == ".csv":
            raise ValueError(f"path {path} names a CSV file; use to_csv, or a name ending in .npz.")
        arrays: dict[str, Any] = {}
        layout = json.dumps(_encode(self, "", arrays))
        with replacing(path) as scratch, scratch.open("wb") as file:
            np.savez_compressed(file, format=FORMAT, layout=layout, allow_pickle=False, **arrays)


def load(path: PathLike) -> Any:
    """The result in a file written by `save`.

    A step rule of your own comes back as its `repr`, since files hold no code.
    """
    with Path(path).expanduser().open("rb") as file:
        try:
            arrays = np.lib.npyio.NpzFile(file, allow_pickle=False)
            version = int(arrays["format"])
            if version == FORMAT:
                return _decode(json.loads(str(arrays["layout"])), arrays)
        except _DAMAGE as error:
            raise ValueError(
                f"{path} is damaged or was not written by save; give a saved result's .npz file."
            ) from error
    raise ValueError(
        f"{path} has format {version} and this release reads {FORMAT}; upgrade barrier-newton."
    )


def _encode(value: Any, name: str, arrays: dict[str, Any]) -> Any:
    def parts(**named: Any) -> dict[str, Any]:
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
        arrays[name] = np.asarray(value)
        return {"array": name}
    if sp.issparse(value):
        csr = parts(data=value.data, indices=value.indices, indptr=value.indptr, shape=value.shape)
        return {"csr": csr}
    if type(value) in _CLASSES:
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return {"class": type(value).__name__, "fields": parts(**fields)}
    return repr(value)


def _decode(node: Any, arrays: Any) -> Any:
    def parts(named: dict[str, Any]) -> dict[str, Any]:
        return {key: _decode(part, arrays) for key, part in named.items()}

    match node:
        case list():
            return tuple(_decode(part, arrays) for part in node)
        case {"fate": word}:
            return Fate(word)
        case {"array": name}:
            return arrays[name]
        case {"masked": named}:
            return np.ma.MaskedArray(**parts(named))
        case {"csr": named}:
            csr = parts(named)
            matrix = sp.csr_array((csr["data"], csr["indices"], csr["indptr"]), csr["shape"])
            matrix.check_format()
            return matrix
        case {"class": kind, "fields": named}:
            return _MAKERS[kind](**parts(named))
    return node
