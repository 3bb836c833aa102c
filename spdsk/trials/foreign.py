"""Recognise another library's objects without importing that library."""

import sys
from typing import Any


def is_instance(value: Any, module: str, *names: str) -> bool:
    """Whether ``value`` is of one of a module's classes. If it is, that module is loaded."""
    loaded = sys.modules.get(module)
    return isinstance(value, tuple(getattr(loaded, name, ()) for name in names))
