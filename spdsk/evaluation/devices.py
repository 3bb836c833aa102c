"""Check that every network of ours gives on a device what it gives on the CPU."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.utils import get_tags

import spdsk
from spdsk.datasets import simulate
from spdsk.networks.training.network import Network
from spdsk.networks.training.state import has_bfloat16, pick_device

# Dropout is off because each device has its own random numbers.
_SETTINGS: dict[str, Any] = {
    "max_epochs": 3,
    "random_state": 0,
    "dropout": 0.0,
    "token_dropout": 0.0,
    "mixed_precision": False,
}
_TOLERANCE = 0.02
_MIXED_TOLERANCE = 0.15


def _networks() -> Iterator[Any]:
    for name in spdsk.__all__:
        if name == "LibraryNetClassifier":  # its layers are not ours, and may not be installed
            continue
        if isinstance(cls := getattr(spdsk, name), type) and issubclass(cls, Network):
            known = cls().get_params()
            yield cls(**{key: value for key, value in _SETTINGS.items() if key in known})


def _results(network: Any, X: Any, y: np.ndarray) -> tuple[list[np.ndarray], float]:
    """The training losses and the outputs for a new subject, and the seconds that the fit took."""
    new, start = X.subjects == X.subjects[-1], time.perf_counter()
    network.fit(X[~new], y[~new])
    seconds = time.perf_counter() - start
    output = getattr(network, "predict_proba", None) or network.transform
    return [np.array(network.history_[:, "train_loss"]), np.asarray(output(X[new]))], seconds


def check_networks(device: str) -> Iterator[tuple[str, bool, str]]:
    """For each network: its name, whether it agrees with the CPU, and what was found."""
    mixes = has_bfloat16(pick_device(device))
    signals, y = simulate(n_subjects=3, n_sessions=1, n_trials=24, n_channels=8, effect=4)
    signals = spdsk.SignalAlignment().fit_transform(signals)
    matrices = spdsk.Covariances().fit_transform(signals)
    for network in _networks():
        name, X = (
            type(network).__name__,
            signals if get_tags(network).input_kind == "signals" else matrices,
        )
        expected, cpu_seconds = _results(clone(network).set_params(device="cpu"), X, y)
        cases: list[tuple[str, dict[str, bool], float]] = [(name, {}, _TOLERANCE)]
        if mixes and hasattr(network, "mixed_precision"):
            cases.append((f"{name}, mixed precision", {"mixed_precision": True}, _MIXED_TOLERANCE))
        for label, settings, tolerance in cases:
            try:
                found, seconds = _results(
                    clone(network).set_params(device=device, **settings), X, y
                )
            except Exception as error:  # the other networks are still worth checking
                yield label, False, f"{type(error).__name__}: {error}"
                continue
            gap = max(abs(a - b).max() / abs(b).max() for a, b in zip(found, expected, strict=True))
            times = f"{seconds:.1f} s, CPU {cpu_seconds:.1f} s"
            yield label, bool(gap <= tolerance), f"differs by {gap:.1e}; {times}"
