"""Which classes of a decoder can be a command, and how "none of them" is recognised."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from spdsk.auto.classifier import AutoClassifier
from spdsk.base import wrapping
from spdsk.classifiers.cca import CCAClassifier
from spdsk.decoding.commands.responses import FEWEST_CODES, FlickerDetector
from spdsk.decoding.evidence import check_probability
from spdsk.features.flicker import flicker_of, frequencies_in
from spdsk.preprocessing.faults import some
from spdsk.preprocessing.recipe import Recipe, as_list
from spdsk.trials.ids import id_text

_REST_NAMES = {"rest", "resting", "idle", "neutral", "baseline", "none", "nothing", "nontarget"}


@dataclass(frozen=True)
class Rules:
    """What a `Commander` needs to know."""

    confidence: float
    classes: list[Any]
    shares: np.ndarray  # of the classes in training
    resting: np.ndarray  # which classes are never a command
    flickering: list[int]  # the classes for which the detector looks
    detector: FlickerDetector | None
    coded: bool  # whether the classes are c-VEP codes, and enough of them to be decoys
    seconds: float | None  # the length of a sliding window; None at markers


def make_rules(
    model: Any, recipe: Recipe, paradigm: str, shares: np.ndarray, confidence: Any, rest: Any
) -> Rules | None:
    """The rules for a fitted `AnyMontage`. None if no commands are asked for."""
    if confidence is None:
        if rest is not None:
            raise ValueError("rest names the classes that give no command. Give confidence too.")
        return None
    check_probability("confidence", confidence)
    labels = [id_text(label) for label in model.classes_.tolist()]
    flicker = _flicker(model, labels, paradigm)
    flickering = [index for index, label in enumerate(labels) if label in flicker]
    resting = np.array(_resting(labels, rest, flickering))
    if resting.all():
        raise ValueError(f"All of the classes {some(labels)} are rest. Name fewer with rest.")
    coded = len(labels) >= FEWEST_CODES and _part_for(model, "c-vep") is not None
    if not (flickering or coded or resting.any()):
        warnings.warn(
            "This decoder has no class of rest, so a person who does nothing gives commands too. "
            "Train it with one, or name it with the rest option.",
            stacklevel=4,
        )
    return Rules(
        confidence,
        model.classes_.tolist(),
        shares,
        resting,
        flickering,
        FlickerDetector([flicker[labels[index]] for index in flickering]) if flickering else None,
        coded,
        recipe.window[1] - recipe.window[0] if recipe.every and recipe.window else None,
    )


def _part_for(model: Any, paradigm: str) -> Any:
    """The model's classifier that is made for that paradigm, if it has one."""
    for part in wrapping.parts_of(model.estimator_):
        if isinstance(part, AutoClassifier) and part.paradigm == paradigm:
            return part
        if isinstance(part, CCAClassifier) and paradigm == "ssvep":
            return part
    return None


def _flicker(model: Any, labels: list[str], paradigm: str) -> dict[str, float]:
    """The frequency of each class that flickers."""
    if model.matrices_ or not model.sfreq_:
        return {}
    if (part := _part_for(model, "ssvep")) is not None:
        return flicker_of(model.classes_, part.frequencies, model.sfreq_, "Decoder")
    return frequencies_in(labels) if paradigm == "ssvep" else {}


def _resting(labels: list[str], rest: Any, flickering: list[int]) -> list[bool]:
    named = [id_text(label) for label in as_list(rest)]
    if unknown := [label for label in named if label not in labels]:
        raise ValueError(f"rest names {some(unknown)}, but the classes are {some(labels)}.")
    words = ["".join(filter(str.isalnum, label)).casefold() for label in labels]
    if flickering:
        plain = [index not in flickering for index in range(len(labels))]
    elif "target" in words:
        plain = [word != "target" for word in words]
    else:
        plain = [word in _REST_NAMES for word in words]
    return [is_rest or label in named for label, is_rest in zip(labels, plain, strict=True)]
