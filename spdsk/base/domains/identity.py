"""Catch ids that are missing or that clash, and labels that alignment would erase.

A transductive estimator of signals or matrices keeps a small sample of each domain's covariances,
and compares new batches with them (`likeness` has the thresholds). Both checks are statistical,
and no substitute for right ids.

**An id that clashes.** A batch of at least 5 (and ``min_trials``) trials that is plainly unlike
the stored domain of its id becomes a new domain, with a warning. A smaller batch is checked only
for its unit.

A person who was calibrated under an id keeps that calibration: trials unlike it, as on another
day, only bring a warning. A calibration without ids serves only trials that resemble it. If a
stranger is calibrated under an id of training, both are stored. Later trials then use the
calibration, unless they are like the training trials and plainly unlike it, which warns too.

**Ids that go missing.** A batch without ids is centred as one domain. If training had two or more
domains, it warns when the batch falls into groups about as far apart as those. Less evidence is
needed if the batch is over 1.5 times the size of the largest training subject. That size alone
decides if the training ids came through ``groups``, which a named scorer does not pass on to
``predict``, or if there are at most four channels, on which people look alike.
"""

import itertools
import warnings
from collections.abc import Collection
from typing import Any

import numpy as np

from spdsk.base.domains import likeness
from spdsk.base.inputs.advice import warn_of_missing_ids
from spdsk.base.inputs.scales import PLAINLY_ANOTHER_UNIT, warn_of_unit
from spdsk.exceptions import DomainWarning
from spdsk.trials.container import NO_ID, Trials, attach

Sketches = dict[str, np.ndarray]


def remember(known: Sketches, trials: Trials, *, signals: bool) -> Sketches:
    """``known`` with sketches of the domains in ``trials`` added."""
    known = dict(known)
    for key, rows in trials.domain_rows().items():
        new = likeness.sketch(trials.data, rows, signals=signals, most=likeness.STORED)
        known[key] = likeness.merge(known[key], new) if key in known else new
    return known


def strangeness(trials: Trials, key: str, known: Sketches, *, signals: bool) -> float:
    """How far the trials of one domain are from those stored under ``key``."""
    batch = likeness.sketch(trials.data, np.arange(len(trials)), signals=signals)
    return likeness.strangeness(batch, known[key], list(known.values()))


def is_unlike(trials: Trials, key: str, known: Sketches, *, signals: bool) -> bool:
    """Whether they are plainly not like those."""
    return strangeness(trials, key, known, signals=signals) > 1


def separate_strangers(
    trials: Trials,
    known: Sketches,
    calibrated: Collection[str],
    owner: str,
    min_trials: int,
    *,
    signals: bool,
) -> Trials:
    """Give another key to trials that are plainly not from the stored domain of their id.

    The ids stay as they are; only `domain_rows` sees the key. A stranger who was calibrated is
    stored under that key, and is recognised again. The keys in ``calibrated`` belong to people
    whom the user named, so trials that resemble nothing under their id still go there.
    """
    domains, moved = trials.domain_rows(), {}
    for key, rows in domains.items():
        if key not in known:
            continue
        batch = likeness.sketch(trials.data, rows, signals=signals)
        names = itertools.chain([key], (f"{key} (other {n})" for n in itertools.count(1)))
        namesakes = list(itertools.takewhile(known.__contains__, names))
        best, enough = key, len(rows) >= min_trials
        if enough or len(namesakes) > 1:
            everyone = list(known.values())
            scores = {
                name: likeness.strangeness(batch, known[name], everyone) for name in namesakes
            }
            best = _choose_namesake(key, scores, calibrated, owner, enough)
        if not enough:  # too few to judge their shape, or to centre them
            ratio = likeness.power_ratio(batch, known[best])
            if not 1 / PLAINLY_ANOTHER_UNIT < ratio < PLAINLY_ANOTHER_UNIT:
                warn_of_unit(owner, ratio)
        if best != key:
            moved[key] = best
    if not moved:
        return trials
    keys = np.empty(len(trials), dtype=object)
    for key, rows in domains.items():
        keys[rows] = moved.get(key, key)
    return attach(trials, keys=keys.astype(str))


def _choose_namesake(
    key: str, strangeness: dict[str, float], calibrated: Collection[str], owner: str, enough: bool
) -> str:
    """The key for a batch, given how far it is from each domain that is stored under its id."""
    ranked = sorted(strangeness, key=strangeness.__getitem__)
    nearest, own = ranked[0], next((name for name in ranked if name in calibrated), None)
    which = "without ids" if key == NO_ID else f"with the id {key!r}"
    if own is None:
        if not enough or strangeness[nearest] <= 1:
            return nearest
        _warn(
            f"{owner} got trials {which} that are unlike the earlier ones {which}: another "
            "person, session or unit. They are treated as a new domain, and centred by "
            "themselves: no earlier calibration serves them. Give each person and session ids of "
            "their own."
        )
        return f"{key} (other {len(strangeness)})"
    if strangeness[nearest] <= 1 < strangeness[own]:
        _warn(
            f"{owner} got trials {which} that are like the training trials {which}, and unlike "
            "its calibration trials, which are therefore not used. Give the calibrated person "
            "an id that is not one of training."
        )
        return nearest
    if enough and strangeness[own] > 1:
        warn_of_another_day(owner, which)
    return own


def warn_of_another_day(owner: str, which: str) -> None:
    """Say that a calibrated person's trials, described by ``which``, are unlike the calibration."""
    _warn(
        f"{owner} got trials {which} that are unlike its calibration trials, as on another "
        "day or after a calibration of one class. It is kept, though a fresh one may do better. "
        "If they are from another person, do not give them this id."
    )


def _warn(message: str) -> None:
    warnings.warn(message, DomainWarning, stacklevel=4)


def warn_if_pooled(
    trials: Trials, known: Sketches, owner: str, largest: int, *, routed: bool, signals: bool
) -> None:
    """Warn if a batch without ids seems to hold several domains.

    ``largest`` is the most trials that one training subject had. ``routed`` says that the
    training ids were an argument beside the data, which is easily lost on the way.
    """
    domains = [sketches for key, sketches in known.items() if key != NO_ID]
    if trials.domains is not None or len(domains) < 2:
        return
    oversized = len(trials) > 1.5 * largest
    if not (oversized and routed):
        batch = likeness.sketch(trials.data, np.arange(len(trials)), signals=signals)
        if not likeness.holds_several(batch, domains, suspected=oversized):
            return
    warn_of_missing_ids(
        f"{owner} was fitted with domain ids, but got a batch without ids that seems to hold "
        "several people or sessions. They are centred as one, which costs accuracy.",
        "Pass spdsk.Trials(X, domains=...), with a single id if it is one session: a named scorer "
        "does not hand groups on to predict.",
    )


def warn_if_labels_follow_domains(trials: Trials, y: Any, owner: str) -> None:
    """Warn if most trials are in domains that have one label, which centring then removes."""
    if y is None or trials.domains is None:
        return
    try:
        labels = np.asarray(y).reshape(len(trials))
        pure = [r for r in trials.domain_rows().values() if (labels[r] == labels[r[0]]).all()]
        varied = (labels != labels[0]).any()
    except (TypeError, ValueError):  # a step that needs no labels accepts anything as y
        return
    if varied and sum(map(len, pure)) > len(trials) / 2:
        warnings.warn(
            f"{owner} centres each domain, but most domains hold only one class or value, as "
            "with patients and controls. Centring erases such a label. Use a model that does not "
            "align, such as make_pipeline(Covariances(), TSLR()), and split by subject.",
            DomainWarning,
            stacklevel=3,
        )
