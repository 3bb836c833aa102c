"""What can be checked of the GPU path without a GPU."""

from contextlib import nullcontext
from types import SimpleNamespace

import pytest
import torch
from sklearn.utils import get_tags
from skorch.callbacks import Callback

import spdsk
from spdsk.cli import check_device
from spdsk.evaluation import devices
from spdsk.networks.training.state import has_bfloat16
from tests.support import toy_covariances, toy_signals

X, y = toy_covariances()


@pytest.mark.parametrize("name", ["DLDCT", "DCTClassifier", "SPDNetClassifier", "RepSPDClassifier"])
def test_apples_gpu_is_refused_with_the_way_out(name, monkeypatch):
    monkeypatch.setattr("spdsk.networks.training.network.pick_device", torch.device)
    network = getattr(spdsk, name)(device="mps")
    with pytest.raises(ValueError, match=r'MPS\. Use device="cpu"'):
        network.fit(*(toy_signals() if get_tags(network).input_kind == "signals" else (X, y)))


@pytest.mark.parametrize(("major", "native"), [(7, False), (8, True)])
def test_emulated_bfloat16_does_not_count(major, native, monkeypatch):
    fakes = {
        "is_available": lambda: True,
        "current_device": lambda: 0,
        "device": nullcontext,
        "get_device_properties": lambda _: SimpleNamespace(major=major),
        "_check_bf16_tensor_supported": lambda _: True,
    }
    for name, fake in fakes.items():
        monkeypatch.setattr(torch.cuda, name, fake)
    assert torch.cuda.is_bf16_supported()
    assert has_bfloat16(torch.device("cuda")) is native


def test_off_the_cpu_no_step_reads_a_number_and_the_history_is_the_same(monkeypatch):
    reads = []

    class Count(Callback):
        def on_batch_begin(self, *_, **__):
            reads.append("step")

    def fit(**settings):
        network = spdsk.DLDCTClassifier(max_epochs=2, batch_size=24, random_state=0, **settings)
        return network.fit(X, y).history_

    expected = fit()
    monkeypatch.setattr("spdsk.networks.training.trainer._reads_are_free", lambda _: False)
    for name in ("item", "tolist", "__float__", "__bool__"):
        read = getattr(torch.Tensor, name)
        monkeypatch.setattr(torch.Tensor, name, lambda t, f=read: reads.append("read") or f(t))
    history = fit(callbacks=[Count()])
    assert " ".join(reads).count("step step step read") == 2
    assert history[:, "batches"] == expected[:, "batches"]
    with pytest.raises(FloatingPointError, match="not finite in epoch 1"):
        fit(learning_rate=1e38)


def test_the_device_check_covers_every_network_and_notices_a_wrong_device(monkeypatch, capsys):
    networks = list(devices._networks())
    assert len(networks) == 16
    monkeypatch.setattr(devices, "_networks", lambda: [spdsk.SPDNetClassifier(random_state=0)])
    assert check_device.run(SimpleNamespace(device="cpu")) == 0
    monkeypatch.setattr(
        spdsk.SPDNetClassifier, "_rate_factor", lambda self, *_: float(self.device == "cpu")
    )
    assert check_device.run(SimpleNamespace(device="cpu:0")) == 1
    assert "FAILED  differs by" in capsys.readouterr().out
