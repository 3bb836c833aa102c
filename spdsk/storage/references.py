"""What a function of the user's refers to: globals, attributes of modules, and its own imports."""

import ast
import importlib
import importlib.util
import sys
import types
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import takewhile
from pathlib import Path
from typing import Any, NamedTuple

from spdsk.storage import user_code

_GLOBAL_LOADS = ("LOAD_GLOBAL", "LOAD_NAME")
_ATTRIBUTE_LOADS = ("LOAD_ATTR", "LOAD_METHOD")
_NAME_LOADS = (*_GLOBAL_LOADS, *_ATTRIBUTE_LOADS, "LOAD_FAST", "LOAD_DEREF")
_IMPORTERS = {"import_module", "__import__"}
# With these, which code is run is only known once it runs.
_LOADERS = _IMPORTERS | {"exec_module", "load_module", "run_path", "run_module", "resolve_name"}
_EVALUATORS = {"eval", "exec", "globals"}


class Used(NamedTuple):
    values: dict[str, Any]  # by the dotted name that the function has for each
    files: set[Path]  # of the user's modules on the way to them
    computes_imports: bool
    evaluates_text: bool
    unresolved: set[str]  # modules that it imports, and that cannot be imported now


def used_by(function: types.FunctionType) -> Used:
    """Modules of the user's that it would import are imported, to read the code that would run."""
    code, namespace = function.__code__, function.__globals__
    chains, literal = list(_global_chains(code)), list(_literal_imports(code))
    paths = [(namespace, chain) for chain in chains]
    values: dict[str, Any] = {}
    unresolved = set[str]()
    for name, taken in [*user_code.imports_in(code), *((name, ()) for name in literal)]:
        values[f"import {name}"] = user_code.local_install(name.partition(".")[0])
        try:
            module = _user_module(name, taken, namespace.get("__package__"))
        except Exception as error:  # the method's own to report or to handle, when it runs
            unresolved.add((isinstance(error, ModuleNotFoundError) and error.name) or name)
            continue
        if module is not None:
            # ``import a.b`` binds ``a``, and so reaches the rest of that package.
            whole = [[module], [module.partition(".")[0]]]
            paths += [(sys.modules, chain) for chain in [[module, item] for item in taken] or whole]
    files = set[Path]()
    for start, (name, *attributes) in paths:
        value = start.get(name)
        for attribute in attributes:
            if not _is_user_module(value) or attribute not in vars(value):
                break
            files |= file_of(vars(value))
            name, value = f"{name}.{attribute}", vars(value)[attribute]
        values[name] = value
    if evaluates := any(chain[0] in _EVALUATORS for chain in chains):
        values["globals()"] = members(namespace)
    looks_up = any(chain[:2] == ["sys", "modules"] for chain in chains)
    computes = looks_up or _count_loaders(code, namespace) > len(literal)
    return Used(values, files, computes, evaluates, unresolved)


def _count_loaders(code: types.CodeType, namespace: dict[str, Any]) -> int:
    """How often the code names a function that loads code, by its own name or by an alias."""
    aliases = {name for name, value in namespace.items() if value is importlib.import_module}
    names = _LOADERS | aliases
    steps = (step for part in user_code.instructions(code) for step in part)
    return sum(step.opname in _NAME_LOADS and step.argval in names for step in steps)


def _global_chains(code: types.CodeType) -> Iterator[list[str]]:
    """Each global that the code loads, and the attributes that follow: ``a.b.c`` gives three."""
    for steps in user_code.instructions(code):
        for place, step in enumerate(steps):
            if step.opname in _GLOBAL_LOADS:
                later = takewhile(lambda one: one.opname in _ATTRIBUTE_LOADS, steps[place + 1 :])
                yield [step.argval, *(one.argval for one in later)]


def _literal_imports(code: types.CodeType) -> Iterator[str]:
    """As in ``import_module("a.b")``."""
    for part in user_code.instructions(code):
        steps = [step for step in part if step.opname not in ("PUSH_NULL", "PRECALL")]
        for function, argument, call in zip(steps, steps[1:], steps[2:], strict=False):
            imports = function.opname in _NAME_LOADS and function.argval in _IMPORTERS
            if imports and (argument.opname, call.opname) == ("LOAD_CONST", "CALL"):
                yield str(argument.argval)


def _user_module(name: str, taken: Sequence[str], package: str | None) -> str | None:
    """The full name of the module, once it is imported; None for a library's."""
    name = importlib.util.resolve_name(name, package)
    if user_code.is_library(name):
        return None
    __import__(name, fromlist=taken)
    return name


def _is_user_module(value: Any) -> bool:
    return isinstance(value, types.ModuleType) and not user_code.is_library(value.__name__)


def file_of(namespace: dict[str, Any]) -> set[Path]:
    """The file from which a worker imports a module. The running script is sent to it instead."""
    file = namespace.get("__file__")
    return {Path(file)} if file and namespace.get("__name__") != "__main__" else set()


def members(namespace: dict[str, Any]) -> dict[str, Any]:
    """The code and the settings in a module, for when it is not known which of them are used.

    A package's own modules are left out: which of them are loaded changes as a process runs.
    """
    inside, found = f"{namespace.get('__name__')}.", {}
    for name, value in sorted(namespace.items()):
        if isinstance(value, types.ModuleType):
            wanted = not value.__name__.startswith(inside)
        else:
            wanted = callable(value) or _has_state(value)
        if wanted and (name == "__getattr__" or not name.startswith("__")):
            found[name] = value
    return found


def _has_state(value: Any) -> bool:
    """A lock or an open file has none, and would make the module unlike itself."""
    try:
        return bool(value.__reduce_ex__(4))
    except Exception:
        return False


def unlike_their_source(files: Sequence[Path]) -> list[Any]:
    """The code and constants of loaded modules that are not what these files now say.

    The files vouch for everything else, whether or not it has been imported yet.
    """
    names, found = {file.name for file in files}, []
    for _, module in sorted(sys.modules.copy().items()):
        namespace = vars(module) if type(module) is types.ModuleType else {}
        file = Path(namespace.get("__file__") or "")
        if file.name in names and file.resolve() in files:
            found += [*_outdated_code(namespace), *_changed_constants(namespace, file)]
    return found


def _outdated_code(namespace: dict[str, Any]) -> Iterator[types.CodeType]:
    classes = [value for value in namespace.values() if isinstance(value, type)]
    for value in [*namespace.values(), *(one for cls in classes for one in vars(cls).values())]:
        own = isinstance(value, types.FunctionType) and value.__globals__ is namespace
        if own and user_code.is_outdated(value.__code__):
            yield value.__code__


def _changed_constants(namespace: dict[str, Any], file: Path) -> list[tuple[str, Any]]:
    statements = []
    with suppress(SyntaxError, ValueError):
        statements = ast.parse(user_code.source_of(file)).body
    written = {
        target.id: repr(statement.value.value)
        for statement in statements
        if isinstance(statement, ast.Assign) and isinstance(statement.value, ast.Constant)
        for target in statement.targets
        if isinstance(target, ast.Name)
    }
    loaded = [(name, namespace.get(name)) for name in written]
    return [(name, value) for name, value in loaded if repr(value) != written[name]]
