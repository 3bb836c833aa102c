"""What the eyes and the muscles alone can decode, beside what the method does."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.signal import periodogram
from scipy.stats import norm
from sklearn.metrics import roc_auc_score

from spdsk.auto.classifier import AutoClassifier
from spdsk.base.catching import caught_warnings
from spdsk.base.inputs.validation import holds_matrices
from spdsk.evaluation.data_checks import FALSE_ALARMS
from spdsk.evaluation.predictions import Prediction
from spdsk.model_selection.inner_folds import is_per_subject
from spdsk.preprocessing.filters import butterworth, zero_phase
from spdsk.trials.container import Trials
from spdsk.trials.electrodes import standard_name

HeldOut = tuple[np.ndarray, Prediction]

_FRONTAL = r"Fp.*|AF.*|F(7|8|9|10)h?|Nz|.*EOG.*"
_SIDES = r"Fp.*|(AF|F|FT|T|TP|P)(7|8|9|10)h?|[AM][12]|.*EMG.*"
_NECK = r"|PO(7|8|9|10)|[OI][12z]"  # for SSVEP, these carry the flicker's harmonics
BRAIN_BAND = (8.0, 30.0)
_BETA = (13.0, 30.0)
# A band this faint against the brain's, per Hz, was filtered out: what is left is leakage.
_FILTERED_OUT = 0.02
# A probe is a fault once it gets this share of the way from chance to the method's score.
_TELLING = 0.5
# The method is cleared if its lead over chance gains less than this share from them.
_SAME = 0.25


class _Probe(NamedTuple):
    name: str
    sites: str
    band: tuple[float, float]
    paradigm: str
    advice: str


def check_eyes_and_muscles(
    trials: Trials,
    truth: np.ndarray,
    paradigm: str,
    method: Callable[[Trials], HeldOut],
    held_out: Callable[[Any, Trials], HeldOut],
) -> tuple[str, str]:
    """A status and its reason. ``held_out`` runs an estimator on some trials through the splits."""
    if trials.ndim != 3 or holds_matrices(trials.data) or not (trials.ch_names and trials.sfreq):
        return "skipped", "It needs signals with channel names and a sampling rate."
    if is_per_subject(trials, truth):
        return "skipped", "It compares trials within a person, and each has one label."
    rim = _SIDES if paradigm == "ssvep" else _SIDES + _NECK
    probes = (
        _Probe("slow frontal activity", _FRONTAL, (0.5, 5.0), "erp", "filter from 8 Hz up"),
        _Probe("fast activity at the rim", rim, (34.0, 46.0), "motor-imagery", "stop at 30 Hz"),
    )
    ranks, findings, scores, examined = paradigm == "erp", [], [], False
    for probe in probes:
        names = map(standard_name, trials.ch_names)
        picks = [i for i, name in enumerate(names) if re.fullmatch(probe.sites, name, re.I)]
        if not holds_band(trials[:, picks] if picks else trials, probe.band):
            findings.append(f"{probe.name} is filtered out")
        elif not picks:
            findings.append(f"no electrode records {probe.name}")
            continue
        else:
            score, chance, error = _score(_run(probe, trials[:, picks], held_out), truth, ranks)
            findings.append(f"{probe.name} alone gives {score:.1%}")
            scores.append((probe, score - chance, norm.sf((score - chance) / error)))
        examined = True
    seen = "; ".join(findings)
    seen = f"{seen[0].upper()}{seen[1:]}."
    if not scores:
        return "passed" if examined else "skipped", seen
    own, chance, _ = _score(method(trials), truth, ranks)
    metric = "AUROC" if ranks else "balanced accuracy"
    seen += f" The method gives {own:.1%} ({metric}; chance is {chance:.1%})."
    telling = [
        probe
        for probe, margin, p_value in scores
        if p_value < FALSE_ALARMS and margin >= _TELLING * (own - chance)
    ]
    if not telling:
        return "passed", seen
    if holds_band(trials, _BETA):  # they are there to be had, but the method may not take them
        clean, _, error = _score(method(filtered(trials, *BRAIN_BAND)), truth, ranks)
        seen += f" On {BRAIN_BAND[0]:g}-{BRAIN_BAND[1]:g} Hz alone it gives {clean:.1%}."
        if own - clean < _SAME * (clean - chance) and clean - chance > 2 * error:
            return "passed", f"{seen} An artefact can reach that band too: see plot_patterns."
    return "failed", (
        f"{seen} The {telling[0].name} follows the labels, so the score may not come from the "
        f"brain. To be sure, {telling[0].advice}, or leave out those electrodes."
    )


def artefact_site(channel: str) -> str:
    """Whether a channel lies at the "eyes", at the "rim" where muscles show, or at neither."""
    for site, names in (("eyes", _FRONTAL), ("rim", _SIDES + _NECK)):
        if re.fullmatch(names, standard_name(channel), re.I):
            return site
    return ""


def filtered(trials: Trials, low: float | None, high: float) -> Trials:
    """The signals in a band."""
    sections = butterworth(float(trials.sfreq or 0), low, high)
    return trials.with_data(zero_phase(sections, trials.data, "even"))


def holds_band(trials: Trials, band: tuple[float, float]) -> bool:
    """Whether the signals still have anything in the band."""
    if band[1] >= trials.sfreq / 2:  # type: ignore[operator]
        return False
    sample = np.asarray(trials.data[:: 1 + len(trials) // 100], dtype=np.float64)
    frequencies, power = periodogram(sample, trials.sfreq, "hann", max(sample.shape[-1], 1024))
    density = np.median(power, axis=0).mean(axis=0)
    inside, brain = (
        density[(a <= frequencies) & (frequencies <= b)] for a, b in (band, BRAIN_BAND)
    )
    # A band far under the strongest one may hold only that one's leakage.
    reference = max(brain.mean() if len(brain) else 0.0, 1e-3 * density.max())
    return bool(np.median(inside) > _FILTERED_OUT * reference)


def _run(probe: _Probe, trials: Trials, held_out: Callable[[Any, Trials], HeldOut]) -> HeldOut:
    low, high = probe.band
    model = AutoClassifier(probe.paradigm, bands=[probe.band], target_weight=0.0, min_trials=2)
    with caught_warnings():  # they would be about the probe, not the method
        return held_out(model, filtered(trials, low if low > 1 else None, high))


def _score(held_out: HeldOut, truth: np.ndarray, ranks: bool) -> tuple[float, float, float]:
    """The score, what guessing gives, and the standard error of guessing."""
    rows, prediction = held_out
    # Folds share training trials, which doubles the variance; retests add no evidence.
    counts = np.bincount(truth[np.unique(rows)]) / 2
    present, truth = np.flatnonzero(counts), truth[rows]
    counts = counts[present]
    if ranks:
        areas = [roc_auc_score(truth == code, prediction.scores[:, code]) for code in present]
        variance = np.mean(counts.sum() / (12 * counts * (counts.sum() - counts)))
        return float(np.mean(areas)), 0.5, float(np.sqrt(variance))
    recalls = [np.mean(prediction.codes[truth == code] == code) for code in present]
    chance = 1 / len(present)
    return (
        float(np.mean(recalls)),
        chance,
        chance * np.sqrt(chance * (1 - chance) * sum(1 / counts)),
    )
