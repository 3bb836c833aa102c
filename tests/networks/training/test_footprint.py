import subprocess
import sys

import pytest
import torch

from spdsk.networks.training.batches import call
from spdsk.networks.training.footprint import training_bytes

UNDER_A_CAP = """
import resource, psutil, spdsk, torch
from sklearn.utils import get_tags
from tests.support import toy_covariances, toy_signals

class Wide(torch.nn.Linear):
    def __init__(self, hidden=2):
        super().__init__(hidden, hidden)

wide = 65536
networks = {
    spdsk.SPDNetClassifier(widths=(wide,)): "widths",
    spdsk.DLDCT(widths=(wide, 4)): "widths",
    spdsk.DDCTUNetClassifier(widths=(wide,)): "widths",
    spdsk.TokenTransformerClassifier(width=wide): "width",
    spdsk.TokenMLPClassifier(width=10**12): "width",
    spdsk.StiefelGraphClassifier(n_features=wide): "n_features",
    spdsk.RepSPDClassifier(hidden=wide): "hidden",
    spdsk.TSMNetClassifier(n_filters=wide): "n_filters",
    spdsk.NetClassifier(Wide, module_params={"hidden": wide}): "module_params",
}
matrices, signals = toy_covariances(), toy_signals()
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 2**31,) * 2)
for network, option in networks.items():
    try:
        network.fit(*(signals if get_tags(network).input_kind == "signals" else matrices))
    except ValueError as error:
        assert f"Lower {option}." in str(error), error
    else:
        raise AssertionError(network)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on the address space")
def test_a_network_that_cannot_fit_is_refused_by_name_under_a_memory_cap():
    result = subprocess.run([sys.executable, "-c", UNDER_A_CAP], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


def test_the_estimate_counts_four_copies_of_the_weights_and_the_batch():
    def estimate(batch_size):
        sample = torch.ones(1, 1000).numpy()
        return training_bytes(
            lambda: torch.nn.Linear(1000, 50, bias=False), call, sample, batch_size
        )

    assert estimate(0) == 4 * 4 * 50_000
    assert estimate(2000) - estimate(1000) == pytest.approx(4 * 1000 * 1050, rel=0.03)
