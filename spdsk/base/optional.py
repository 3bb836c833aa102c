"""The libraries of the ``baselines`` extra, which spdsk runs without."""

from collections.abc import Mapping
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType

from spdsk.base.catching import caught_warnings, one_line

_INSTALL = "pip install 'spdsk[baselines]'"


class MissingLibraryError(ValueError):
    """A library that is not installed, or does not load."""


def import_models(libraries: Mapping[str, list[str]]) -> list[ModuleType]:
    """The ``models`` of each library. ``libraries`` names the methods that need each.

    Raises
    ------
    MissingLibraryError
        In one line: what is missing or broken, and the command that installs it.
    """
    needs = {name: f"{name} (for {', '.join(users)})" for name, users in libraries.items()}
    if absent := [need for name, need in needs.items() if find_spec(name) is None]:
        raise MissingLibraryError(
            f"Not installed: {' and '.join(absent)}. Install with: {_INSTALL}"
        )
    return [_import(f"{name}.models", need) for name, need in needs.items()]


def _import(module: str, need: str) -> ModuleType:
    import mne

    try:
        # Their warnings, which MNE may also print, concern other models than those asked for.
        with caught_warnings(), mne.use_log_level("error"):
            return import_module(module)
    except (ImportError, OSError, RuntimeError) as error:
        cause = one_line(error)
        fix = f"Install it again with: {_INSTALL}"
        if "torchaudio" in cause.lower():
            fix = "Install the build of torchaudio that matches your torch, CPU or CUDA."
        raise MissingLibraryError(f"Cannot load {need}: {cause}. {fix}") from error
