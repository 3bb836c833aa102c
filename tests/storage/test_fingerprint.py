import copy

import pytest
import torch
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from spdsk import TSLR
from spdsk.storage.fingerprint import fingerprint


@pytest.mark.parametrize(
    "source",
    [
        "value = lambda X: X * {}",
        "gain = {}\nvalue = lambda X: X * gain",
        "def helper(X): return X * {}\nvalue = lambda X: [helper(x) for x in X]",
        "value = (lambda gain: lambda X: X * gain)({})",
        "import functools, numpy\nvalue = functools.partial(numpy.multiply, {})",
        "class Step:\n    def __call__(self, X): return Step and X * {}\nvalue = Step()",
        "class Base:\n    gain = {}\nclass Step(Base): pass\nvalue = Step",
        "import numpy\nvalue = numpy.zeros(9999); value[5000] = {}",
        "import numpy\nvalue = numpy.random.RandomState({})",
    ],
)
def test_editing_code_in_a_notebook_changes_the_digest(source):
    def digest(number):
        namespace = {"__name__": "__main__"}
        exec(source.format(number), namespace)
        return fingerprint(make_pipeline(FunctionTransformer(namespace["value"]), TSLR()))

    assert digest(1) == digest(1) != digest(2)


def test_torch_modules_are_digested_by_their_weights():
    first, second = torch.nn.Linear(3, 2), torch.nn.Linear(3, 2)
    assert fingerprint(first) == fingerprint(copy.deepcopy(first)) != fingerprint(second)
