"""Tell the user's code from a library's, and find the files that it can import.

A library is spdsk, the standard library, or a package that lies wholly in the folders of installed
packages. All else is the user's, including the running script and a package in editable mode.
"""

import dis
import importlib.util
import os
import sys
import sysconfig
import types
from collections.abc import Iterable, Iterator
from functools import cache, lru_cache
from pathlib import Path

_LIBRARY_FOLDERS = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))


def is_library(name: str) -> bool:
    """Whether a version number vouches for the code of a module, which need not be imported."""
    top = name.partition(".")[0]
    if top in ("spdsk", "__main__"):
        return top == "spdsk"
    if not (places := _places(top)):
        return top in sys.stdlib_module_names
    return all(map(_is_installed, places))


def _is_installed(place: str) -> bool:
    return (
        place.startswith(_LIBRARY_FOLDERS) or "site-packages" in place or "dist-packages" in place
    )


def _places(top: str) -> list[str]:
    """The folders of a top-level package, or the file of a module. It imports nothing."""
    if (module := sys.modules.get(top)) is not None:
        known = getattr(module, "__dict__", {})
        folders, file = known.get("__path__"), known.get("__file__")
    elif top.isidentifier() and (spec := importlib.util.find_spec(top)):
        folders, file = spec.submodule_search_locations, spec.has_location and spec.origin
    else:
        return []
    return list(folders or ([file] if file else []))


@cache
def local_install(top: str) -> str:
    """The files and hashes of a package that was installed from a folder, a wheel or git.

    Such a package is often installed again, edited, under the same version number.
    """
    for folder in {Path(place).parent for place in _places(top)}:
        for origin in folder.glob("*.dist-info/direct_url.json"):
            record = origin.with_name("RECORD")
            lines = record.read_text("utf-8").splitlines() if record.is_file() else []
            if own := [line for line in lines if line.startswith((f"{top}/", f"{top}.py,"))]:
                return "\n".join(sorted(line for line in own if ".pyc," not in line))
    return ""


def code_within(code: types.CodeType) -> Iterator[types.CodeType]:
    """The code, and that of every function, class and comprehension in it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from code_within(constant)


def instructions(code: types.CodeType) -> Iterator[list[dis.Instruction]]:
    """The steps of each part of `code_within`, without those that only widen an argument."""
    for part in code_within(code):
        yield [step for step in dis.get_instructions(part) if step.opname != "EXTENDED_ARG"]


def imports_in(code: types.CodeType) -> Iterator[tuple[str, tuple[str, ...]]]:
    """The module of each import statement, with any leading dots, and the names taken from it."""
    for steps in instructions(code):
        for level, names, step in zip(steps, steps[1:], steps[2:], strict=False):
            if step.opname == "IMPORT_NAME":
                yield "." * level.argval + step.argval, names.argval or ()


def is_outdated(code: types.CodeType) -> bool:
    """Whether the file of a function has been edited since Python read it."""
    file = Path(code.co_filename)
    return file.is_file() and code not in _code_in(file)


def _code_in(file: Path) -> tuple[types.CodeType, ...]:
    return _compiled(source_of(file))


@lru_cache(256)
def _compiled(source: bytes) -> tuple[types.CodeType, ...]:
    try:
        return tuple(code_within(compile(source, "", "exec", dont_inherit=True)))
    except (SyntaxError, ValueError):
        return ()


def source_of(file: Path) -> bytes:
    """The content of a file; nothing if it cannot be read, and so cannot be run either."""
    try:
        return file.read_bytes()
    except OSError:
        return b""


def files_beside(file: str | None) -> set[Path]:
    """The modules and packages in the folder of a file; without one, in the working folder."""
    folder = Path(file).parent if file else Path.cwd()
    packages = (marker.parent for marker in folder.glob("*/__init__.py"))
    packages = (package for package in packages if package.name != "spdsk")  # it has its own digest
    return {*folder.glob("*.py"), *(own for package in packages for own in package.rglob("*.py"))}


def files_named(text: str) -> set[Path]:
    """A Python file with this path, or all of the user's package that this name starts with."""
    if text.endswith(".py") and os.path.isfile(text):
        return {Path(text)}
    top = text.partition(".")[0].partition(":")[0]
    if top == "__main__" or is_library(top):
        return set()
    places = map(Path, _places(top))
    return {
        file for place in places for file in ([place] if place.is_file() else place.rglob("*.py"))
    }


def files_in(folder: str, module: str) -> set[Path]:
    """The files that a module would have if this folder were on the path."""
    place = os.path.join(folder, module.partition(".")[0])
    own = set(Path(place).rglob("*.py")) if os.path.isdir(place) else set()
    return own | ({Path(f"{place}.py")} if os.path.isfile(f"{place}.py") else set())


def not_found_by(files: Iterable[Path]) -> set[str]:
    """The modules that these files import, and that are nowhere on the path."""
    tops = {top for file in files for top in _imported_by(file) if top} - sys.modules.keys()
    return {top for top in tops if not is_library(top) and not _places(top)}


def _imported_by(file: Path) -> set[str]:
    return {name.partition(".")[0] for code in _code_in(file)[:1] for name, _ in imports_in(code)}


def with_their_imports(files: Iterable[Path]) -> list[Path]:
    """These files and all of the user's that they import, in order, less the running script.

    What a method uses of that script is followed as objects, so that it can gain other methods.
    """
    script = Path(getattr(sys.modules["__main__"], "__file__", None) or "").resolve()
    found, waiting, asked = set[Path](), list(files), set[str]()
    while waiting:
        if (file := waiting.pop().resolve()) in found or file == script:
            continue
        found.add(file)
        tops = _imported_by(file)
        waiting += [own for top in tops - asked for own in files_named(top)]
        asked |= tops
    return sorted(found)
