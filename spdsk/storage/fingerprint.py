"""Digests that change whenever data, settings or code do, and are equal across processes.

The user's code counts however a value reaches it: through ``package.module.function``, an import
inside a function, ``importlib``, or other helpers and constants. To read it, the user's modules
that it would import are imported. If a module's name is computed while running, every Python file
beside that code counts. A library's code is not read, since its version stands for it. Data files
that the code opens are not seen.
"""

import hashlib
import os
import sys
import types
import uuid
from collections.abc import Iterator
from functools import cache, cached_property
from importlib import metadata
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

import spdsk
from spdsk.base.inputs.validation import chunks
from spdsk.base.source import source_digest
from spdsk.storage import references, user_code
from spdsk.trials.foreign import is_instance

_LIBRARIES = (
    "numpy", "scipy", "scikit-learn", "numba", "pyriemann", "mne", "torch", "skorch",
    "braindecode", "spd_learn",
)  # fmt: skip
_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, slice, type(Ellipsis))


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
    """Of the libraries' versions and of spdsk's source."""
    return fingerprint([versions(), source_digest()])


def fingerprint(value: Any) -> str:
    """A SHA-256 of ``value``, and of the code of the user's own functions and classes in it.

    A pickle would not do: it names a class, so editing the class would go unnoticed.
    """
    return _Reader().digest(value)


def source_files(value: Any) -> set[Path]:
    """The user's files from which another process would import the code in ``value``."""
    reader = _Reader()
    reader.digest(value)
    return reader.files


def unresolved_imports(value: Any) -> frozenset[str]:
    """The modules that the code in ``value`` imports, and that its fingerprint could not import.

    The code may yet find them when it runs, by changing the path.
    """
    reader = _Reader()
    reader.digest(value)
    return frozenset(reader.unresolved)


class _Reader:
    """One walk through a value, and through all of the user's code that it can reach."""

    def __init__(self) -> None:
        self.files: set[Path] = set()
        self.unresolved: set[str] = set()
        self._followed: dict[int, Any] = {}
        self._texts: set[str] = set()
        # Where it is not plain which code will run, all the files that could are read.
        self._possible: set[Path] = set()
        self._texts_name_code = False

    def digest(self, value: Any) -> str:
        digest = hashlib.sha256()
        try:
            for piece in self._all_pieces(value):
                digest.update(len(piece).to_bytes(8, "little"))
                digest.update(piece)
        except RecursionError:  # too deep to follow, so it must never be taken for anything
            digest.update(uuid.uuid4().bytes)
        return digest.hexdigest()

    def _all_pieces(self, value: Any) -> Iterator[bytes]:
        yield from self._pieces(value)
        for text in self._texts if self._texts_name_code else ():
            self._possible |= user_code.files_named(text)
        for module, text in product(self.unresolved, self._texts):
            self._possible |= user_code.files_in(text, module)  # a text may be put on the path
        if self._possible:
            files = user_code.with_their_imports(self._possible)
            self.files.update(files)
            self.unresolved |= user_code.not_found_by(files)
            yield from self._pieces([(file.name, user_code.source_of(file)) for file in files])
            yield from self._pieces(references.unlike_their_source(files))

    def _pieces(self, value: Any) -> Iterator[bytes]:
        yield type(value).__name__.encode()
        if isinstance(value, str | os.PathLike):
            self._texts.add(str(value))
        if isinstance(value, _PLAIN):
            yield value if isinstance(value, bytes) else ascii(value).encode()
        elif isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
            yield f"{value.dtype}{value.shape}".encode()
            array = np.atleast_1d(value)
            yield from (array[rows].tobytes() for rows in chunks(array))
        elif isinstance(value, set | frozenset):
            yield from sorted(map(self._apart, value))
        elif isinstance(value, types.ModuleType | type | types.FunctionType) and _is_library(value):
            top = (module := _module_name(value)).partition(".")[0]
            version = getattr(sys.modules.get(top), "__version__", "")
            yield f"{module} {getattr(value, '__qualname__', '')} {version}".encode()
            yield user_code.local_install(top).encode()
            if isinstance(value, types.FunctionType) and "<locals>" in value.__code__.co_qualname:
                yield from self._follow(value)  # made by a library's factory
        else:
            yield from self._follow(value)

    def _apart(self, value: Any) -> bytes:
        """A digest that does not depend on what was read before, since a set has no order."""
        reader = _Reader()
        digest = reader.digest(value)
        self.files |= reader.files
        self.unresolved |= reader.unresolved
        self._texts |= reader._texts
        return digest.encode()

    def _follow(self, value: Any) -> Iterator[bytes]:
        if id(value) in self._followed:
            yield f"as {list(self._followed).index(id(value))}".encode()
            return
        self._followed[id(value)] = value  # kept alive, so that its id stays its own
        contents = self._contents(value)
        yield str(len(contents)).encode()
        for item in contents:
            yield from self._pieces(item)
        # Code is read once. Data is read wherever it occurs, so that a copy equals its original.
        if not isinstance(value, type | types.FunctionType | types.ModuleType):
            del self._followed[id(value)]

    def _contents(self, value: Any) -> list[Any]:
        if isinstance(value, types.FunctionType):
            return _enclosed(value) if _is_library(value) else self._of_function(value)
        if isinstance(value, types.ModuleType):
            self._note_file(vars(value))
            if "__path__" in vars(value):  # any part of a package may be asked for
                self._possible |= user_code.files_named(value.__name__)
            return [value.__name__, references.members(vars(value)), _compiled_file(value)]
        if isinstance(value, type):
            self._note_file(getattr(sys.modules.get(_module_name(value)), "__dict__", {}))
        return _parts(value)

    def _of_function(self, function: types.FunctionType) -> list[Any]:
        code, namespace = function.__code__, function.__globals__
        self._note_file(namespace)
        used = references.used_by(function)
        self.files |= used.files
        self.unresolved |= used.unresolved
        self._texts_name_code |= used.computes_imports or used.evaluates_text
        if used.computes_imports:
            self._possible |= user_code.files_beside(namespace.get("__file__"))
        # Until it is reloaded, this process runs the old code and a new worker the edited one.
        outdated = function.__module__ != "__main__" and user_code.is_outdated(code)
        return [
            code,
            function.__defaults__,
            function.__kwdefaults__,
            _enclosed(function),
            {name: item for name, item in vars(function).items() if not name.startswith("__")},
            used.values,
            outdated and user_code.source_of(Path(code.co_filename)),
        ]

    def _note_file(self, namespace: dict[str, Any]) -> None:
        self.files |= references.file_of(namespace)


def _module_name(value: Any) -> str:
    return value.__name__ if isinstance(value, types.ModuleType) else str(value.__module__)


def _is_library(value: Any) -> bool:
    homes = [_module_name(value)]
    if isinstance(value, types.FunctionType):  # a decorator takes the name of what it wraps
        homes.append(str(value.__globals__.get("__name__")))
    return all(map(user_code.is_library, homes))


def _compiled_file(module: Any) -> bytes | None:
    """The content of an extension module of the user's, whose functions have no code to read."""
    file = Path(getattr(module, "__file__", None) or "")
    return user_code.source_of(file) if file.suffix in (".so", ".pyd") else None


def _parts(value: Any) -> list[Any]:
    if type(value) in (list, tuple):
        return list(value)
    if type(value) is dict:
        return list(value.items())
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
    if isinstance(value, staticmethod | classmethod):
        return [value.__func__]
    if isinstance(value, property | cached_property):
        return [value.fget, value.fset] if isinstance(value, property) else [value.func]
    if is_instance(value, "numba.core.dispatcher", "Dispatcher"):  # it pickles a random number
        return [value.py_func, value.targetoptions]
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


def _reduced(value: Any) -> list[Any]:
    """The state that pickle would store. What has none never equals anything."""
    try:
        reduced = value.__reduce_ex__(4)
    except Exception:
        reduced = getattr(value, "__name__", None) or uuid.uuid4().hex
    if isinstance(reduced, str):  # only a name, as of a cached or a compiled function
        home = str(getattr(value, "__module__", None))
        compiled = None if user_code.is_library(home) else _compiled_file(sys.modules.get(home))
        return [reduced, getattr(value, "__wrapped__", None), compiled]
    return [list(part) if isinstance(part, Iterator) else part for part in reduced]
