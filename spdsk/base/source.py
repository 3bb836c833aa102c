"""Tell one state of spdsk's own code from another, for results that are kept on disk."""

import hashlib
from functools import cache
from pathlib import Path


@cache
def source_digest() -> str:
    """A SHA-256 of the package. Two installs from git can differ under one version number."""
    digest = hashlib.sha256()
    for file in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(hashlib.sha256(file.read_bytes()).digest())
    return digest.hexdigest()
