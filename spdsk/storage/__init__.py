"""Atomic writes, fingerprints and model files."""

from importlib import import_module
from typing import Any


def __getattr__(name: str) -> Any:
    # On first use: skops takes a second to import.
    if name in ("save_model", "load_model", "FORMAT_VERSION"):
        return getattr(import_module("spdsk.storage.models"), name)
    raise AttributeError(f"module 'spdsk.storage' has no attribute {name!r}")
