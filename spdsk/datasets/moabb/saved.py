"""Make the models that MOABB saves loadable.

Before it pickles a Pipeline, MOABB attaches a local function to each step that has no
``__sklearn_is_fitted__``, as many of scikit-learn's have not. No pickle can name that function.
"""

import io
import pickle
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from spdsk.storage.atomic import write_atomically

_ATTACHED = "_sklearn_is_fitted_true"


def _attribute(owner: Any, name: str) -> Any:
    return partial(bool, True) if name == _ATTACHED else getattr(owner, name)


class _Mender(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        wanted = (module, name) == ("builtins", "getattr")
        return _attribute if wanted else super().find_class(module, name)


@contextmanager
def mending(folder: Any) -> Iterator[None]:
    """Mend the models that are written in the block. No other file is unpickled."""

    def models() -> set[tuple[Path, int]]:
        return {
            (path, path.stat().st_mtime_ns) for path in Path(folder).glob("*_*/**/*fitted*.pkl")
        }

    before = models()
    yield
    for path, _ in models() - before:
        if _ATTACHED.encode() in (content := path.read_bytes()):
            write_atomically(path, pickle.dumps(_Mender(io.BytesIO(content)).load()))
