"""Digests that change whenever data, settings or code do, and are equal across processes."""

import dis
import hashlib
import sys
import sysconfig
import types
import uuid
from collections.abc import Iterator
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

import spdsk
from spdsk.base.inputs.validation import chunks
from spdsk.trials.foreign import is_instance

_LIBRARIES = ("numpy", "scipy", "scikit-learn", "numba", "pyriemann", "mne", "torch", "skorch")
_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, slice, type(Ellipsis))
_GLOBAL_LOADS = ("LOAD_GLOBAL", "LOAD_NAME")
_LIBRARY_FOLDERS = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))


def versions() -> dict[str, str]:
    """The versions of Python and of the libraries that scores depend on. None is imported."""
    found = {"spdsk": spdsk.__version__, "python": sys.version.split()[0]}
    for name in _LIBRARIES:
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            continue
    return found


@cache
def software_digest() -> str:
    """Covers spdsk's source too: two installs from git can differ under one version number."""
    files = sorted(Path(spdsk.__file__).parent.rglob("*.py"))
    return fingerprint([versions(), [file.read_bytes() for file in files]])


def fingerprint(value: Any) -> str:
    """A SHA-256 of ``value``, and of the code of the user's own functions and classes in it.

    A pickle would not do: it names a class, so editing the class would go unnoticed.
    """
    digest = hashlib.sha256()
    try:
        for piece in _pieces(value, {}):
            digest.update(len(piece).to_bytes(8, "little"))
            digest.update(piece)
    except RecursionError:  # too deep to follow, so it must never be taken for anything
        digest.update(uuid.uuid4().bytes)
    return digest.hexdigest()


def _pieces(value: Any, followed: dict[int, Any]) -> Iterator[bytes]:
    yield type(value).__name__.encode()
    if isinstance(value, _PLAIN):
        yield value if isinstance(value, bytes) else ascii(value).encode()
    elif isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        yield f"{value.dtype}{value.shape}".encode()
        array = np.atleast_1d(value)
        yield from (array[rows].tobytes() for rows in chunks(array))
    elif isinstance(value, set | frozenset):
        yield from sorted(fingerprint(item).encode() for item in value)
    elif isinstance(value, types.ModuleType | type | types.FunctionType) and _is_library(value):
        module = _module_name(value)
        version = getattr(sys.modules.get(module.partition(".")[0]), "__version__", "")
        yield f"{module} {getattr(value, '__qualname__', '')} {version}".encode()
        if isinstance(value, types.FunctionType) and "<locals>" in value.__code__.co_qualname:
            yield from _follow(value, _enclosed(value), followed)  # made by a library's factory
    else:
        yield from _follow(value, _contents(value), followed)


def _follow(value: Any, contents: list[Any], followed: dict[int, Any]) -> Iterator[bytes]:
    if id(value) in followed:
        yield f"as {list(followed).index(id(value))}".encode()
        return
    followed[id(value)] = value  # kept alive, so that its id stays its own
    yield str(len(contents)).encode()
    for item in contents:
        yield from _pieces(item, followed)
    # Code is read once. Data is read wherever it occurs, so that a copy equals its original.
    if not isinstance(value, type | types.FunctionType):
        del followed[id(value)]


def _module_name(value: Any) -> str:
    return value.__name__ if isinstance(value, types.ModuleType) else str(value.__module__)


def _is_library(value: Any) -> bool:
    """Whether a version number vouches for its code."""
    name = _module_name(value)
    if name.partition(".")[0] in ("spdsk", *sys.stdlib_module_names):
        return True
    file = getattr(sys.modules.get(name), "__file__", None) or ""
    return name != "__main__" and (file.startswith(_LIBRARY_FOLDERS) or "site-packages" in file)


def _contents(value: Any) -> list[Any]:
    if type(value) in (list, tuple):
        return list(value)
    if type(value) is dict:
        return list(value.items())
    if isinstance(value, types.FunctionType):
        used = {name: value.__globals__.get(name) for name in _names(value.__code__)}
        return [value.__code__, value.__defaults__, value.__kwdefaults__, _enclosed(value), used]
    if isinstance(value, types.CodeType):
        return [value.co_code, value.co_consts, value.co_names, value.co_varnames]
    if isinstance(value, type):
        # What Python, pickle and ABCs hang on a class depends on what the process has done.
        own = {
            name: member
            for name, member in vars(value).items()
            if isinstance(member, types.FunctionType) or not name.startswith(("__", "_abc_"))
        }
        return [value.__qualname__, value.__bases__, own]
    if isinstance(value, types.ModuleType):
        file = Path(getattr(value, "__file__", None) or "")
        return [value.__name__, file.read_bytes() if file.is_file() else None]
    if isinstance(value, staticmethod | classmethod | property):
        return [value.fget if isinstance(value, property) else value.__func__]
    if is_instance(value, "pandas", "DataFrame"):  # its layout in memory depends on its history
        return [(name, column.tolist()) for name, column in value.items()]
    if hasattr(value, "detach") and hasattr(value, "numpy"):  # a tensor pickles its address
        return [str(value.dtype), value.detach().cpu().double().numpy(), value.requires_grad]
    return _reduced(value)


def _enclosed(function: types.FunctionType) -> list[Any]:
    try:
        return [cell.cell_contents for cell in function.__closure__ or ()]
    except ValueError:  # a variable that is not assigned yet
        return [uuid.uuid4().hex]


def _names(code: types.CodeType) -> list[str]:
    inner = [constant for constant in code.co_consts if isinstance(constant, types.CodeType)]
    loads = [step.argval for step in dis.get_instructions(code) if step.opname in _GLOBAL_LOADS]
    return [*loads, *(name for part in inner for name in _names(part))]


def _reduced(value: Any) -> list[Any]:
    """The state that pickle would store. What has none never equals anything."""
    try:
        reduced = value.__reduce_ex__(4)
    except Exception:
        reduced = getattr(value, "__name__", None) or uuid.uuid4().hex
    if isinstance(reduced, str):
        return [reduced]
    return [list(part) if isinstance(part, Iterator) else part for part in reduced]
