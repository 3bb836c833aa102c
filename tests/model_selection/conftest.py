from tests.evaluation.conftest import data  # noqa: F401
