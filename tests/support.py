"""Small seeded data for tests."""

import numpy as np

from spdsk import Covariances, Trials
from spdsk.datasets import load

CHANNELS = ["C3", "C4", "Cz", "FC3", "FC4", "CP3", "CP4", "Pz"]


def random_spd(n, d, seed=0, dof=4):
    A = np.random.default_rng(seed).standard_normal((n, d, dof * d))
    return A @ A.mT / (dof * d)


def toy_signals(n_domains=3, n_trials=24, n_channels=5, n_times=128, n_classes=2, seed=0):
    """Noise in which class k has more power in source k, mixed differently in each domain."""
    rng = np.random.default_rng(seed)
    y = np.tile(np.arange(n_trials) % n_classes, n_domains)
    domains = np.repeat(np.arange(1, n_domains + 1), n_trials)
    sources = rng.standard_normal((len(y), n_channels, n_times))
    sources[np.arange(len(y)), y] *= 1.8
    mixing = np.eye(n_channels) + 0.15 * rng.standard_normal((n_domains, n_channels, n_channels))
    names = CHANNELS[:n_channels] if n_channels <= len(CHANNELS) else None
    return Trials(mixing[domains - 1] @ sources, domains, 128, names), y


def toy_covariances(**options):
    X, y = toy_signals(**options)
    return Covariances().fit_transform(X), y


def load_2a(data_dir, session="T"):
    with np.load(data_dir / "bci_iv_2a_covariances.npz") as file:
        keep = file["session"] == session
        return Trials(file["X"][keep], file["subject"][keep]), file["y"][keep]


def load_physionet(data_dir):
    events = {"T1": "left", "T2": "right"}
    return load(data_dir / "physionet_mi", preset="motor-imagery", events=events)


def load_ssvep(data_dir):
    """The three stimulation bands, filtered on the whole recording and stacked as 24 rows."""
    return load(
        data_dir / "ssvep_exoskeleton",
        window=(2, 4),
        band=[(12.5, 13.5), (16.5, 17.5), (20.5, 21.5)],
        events={1: "rest", 2: "13", 3: "21", 4: "17"},
    )


def flickering(frequencies, n_blocks=10, size=0.5):
    """One domain's trials of 3 s. Class k follows frequency k, in a phase of its own; 0 is rest."""
    y = np.tile(np.arange(len(frequencies)), n_blocks)
    hertz = np.array(frequencies)[y, None]
    angles = 2 * np.pi * hertz * np.arange(384) / 128 + np.pi / 2 * y[:, None]
    response = size * (hertz > 0) * (np.sin(angles) + 0.4 * np.sin(2 * angles))
    noise = np.random.default_rng(0).standard_normal((len(y), 4, 384))
    return Trials(noise + response[:, None], 1, 128), y
