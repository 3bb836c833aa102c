"""Import skops beside any supported scikit-learn."""

import os
from importlib import import_module
from types import ModuleType


def import_skops() -> ModuleType:
    """``skops.io``, which lists scikit-learn's estimators as it is imported.

    Beside array-api-compat, scikit-learn 1.6 can list them only if a variable is set at the
    moment that one of its modules loads. SciPy has read the variable by then, and is unaffected.
    """
    try:
        return import_module("skops.io")
    except RuntimeError as error:
        if "SCIPY_ARRAY_API" not in str(error):
            raise
    before = os.environ.get("SCIPY_ARRAY_API")
    os.environ["SCIPY_ARRAY_API"] = "1"
    try:
        import_module("sklearn.utils._testing")
    finally:
        del os.environ["SCIPY_ARRAY_API"]
        os.environ.update({} if before is None else {"SCIPY_ARRAY_API": before})
    return import_module("skops.io")
