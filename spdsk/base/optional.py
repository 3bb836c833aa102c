"""The libraries of the ``baselines`` extra, which spdsk runs without."""

import warnings
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType

INSTALL_BASELINES = "pip install 'spdsk[baselines]'"


def missing_libraries(libraries: dict[str, list[str]]) -> str | None:
    """One line on those that are not installed. ``libraries`` gives the users of each."""
    absent = {library: users for library, users in libraries.items() if find_spec(library) is None}
    if not absent:
        return None
    needs = [f"{library} (for {', '.join(users)})" for library, users in absent.items()]
    return f"Not installed: {' and '.join(needs)}. Install with: {INSTALL_BASELINES}"


def import_optional(module: str, user: str) -> ModuleType:
    """Import a module of such a library, or say in one line how to get it."""
    library = module.partition(".")[0]
    if message := missing_libraries({library: [user]}):
        raise ImportError(message)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about models that are not the one asked for
            return import_module(module)
    except (ImportError, OSError, RuntimeError) as error:
        cause = " ".join(str(error).split())
        fix = f"Install it again with: {INSTALL_BASELINES}"
        if "torchaudio" in cause.lower():
            fix = "Install the build of torchaudio that matches your torch (CPU or CUDA)."
        raise ImportError(
            f"{user} needs {library}, which fails to load ({cause}). {fix}"
        ) from error
