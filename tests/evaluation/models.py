"""Classifiers with one planted fault each, importable by worker processes."""

import os
import signal
import warnings
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import ClassVar

import numpy as np
from scipy.special import softmax
from sklearn.base import BaseEstimator, ClassifierMixin

import spdsk

compare = partial(spdsk.compare, progress=False)


class LogPower(ClassifierMixin, BaseEstimator):
    """Nearest class mean in log-power: sound, and from no library."""

    def features(self, X):
        return np.log(np.einsum("nii->ni", np.asarray(X)))

    def fit(self, X, y):
        self.classes_ = np.unique(y)
        self.means_ = np.array([self.features(X)[y == c].mean(axis=0) for c in self.classes_])
        return self

    def predict_proba(self, X):
        return softmax(-((self.features(X)[:, None] - self.means_) ** 2).sum(axis=2), axis=1)

    def predict(self, X):
        return self.classes_[self.predict_proba(X).argmax(axis=1)]


class BatchNormalised(LogPower):
    def features(self, X):
        features = super().features(X)
        return features - features.mean(axis=0)


class Smoothed(LogPower):
    def predict_proba(self, X):
        probabilities = super().predict_proba(X)
        return (probabilities + np.roll(probabilities, 1, axis=0)) / 2


class Noisy(LogPower):
    def __init__(self, random_state=None):
        self.random_state = random_state

    def predict_proba(self, X):
        noise = np.random.default_rng(self.random_state).dirichlet(np.ones(len(self.classes_)))
        return (super().predict_proba(X) + noise) / 2


class Remembering(LogPower):
    """Its cache outlives `clone`, so one fold's training labels answer the next fold's test."""

    cache: ClassVar = {}

    def fit(self, X, y):
        self.cache.update({trial.tobytes(): label for trial, label in zip(X, y, strict=True)})
        return super().fit(X, y)

    def predict(self, X):
        guesses = zip(X, super().predict(X), strict=True)
        return np.array([self.cache.get(trial.tobytes(), guess) for trial, guess in guesses])


class Scripted(LogPower):
    """Leaves a file in ``folder`` for each fit, and misbehaves in the fits numbered ``at``."""

    def __init__(self, folder, action=None, at=()):
        self.folder = folder
        self.action = action
        self.at = at

    def fit(self, X, y):
        if self._take_number() in self.at:
            getattr(self, f"_{self.action}")()
        return super().fit(X, y)

    def _take_number(self):
        for number in range(1, 1000):
            with suppress(FileExistsError), open(Path(self.folder, f"fit-{number}"), "x") as file:
                file.write(str(os.getpid()))
                return number

    def _raise(self):
        raise RuntimeError("planted\nfault")

    def _warn(self):
        warnings.warn("planted warning", stacklevel=1)

    def _die(self):
        os.kill(os.getpid(), signal.SIGKILL)

    def _interrupt(self):
        signal.raise_signal(signal.SIGINT)

    def _swallow_interrupt(self):
        with suppress(KeyboardInterrupt):
            self._interrupt()


def fitters(folder):
    """The process id of each fit of a `Scripted`."""
    return [file.read_text() for file in Path(folder).glob("fit-*")]
