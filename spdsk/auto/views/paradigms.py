"""Which views each paradigm gets."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from spdsk.auto.views.base import View
from spdsk.auto.views.cap import Cap
from spdsk.auto.views.codes import CodeView
from spdsk.auto.views.delays import DELAY_BAND, GROUP_SIZE, DelayView, GroupedDelayView
from spdsk.auto.views.dense_cap import DenseCapView
from spdsk.auto.views.evoked import EvokedView
from spdsk.auto.views.flicker import FlickerView
from spdsk.auto.views.rhythms import RhythmView
from spdsk.auto.views.templates import TemplateView
from spdsk.base.inputs.validation import check_number, check_option
from spdsk.features.band_time import BANDS
from spdsk.features.bands_and_windows import (
    check_bands,
    fits_under,
    overlapping_windows,
    time_windows,
)
from spdsk.features.codes import codes_by_label
from spdsk.features.flicker import flicker_of
from spdsk.trials.ids import id_text


class Setting(NamedTuple):
    """What the views are made for."""

    sfreq: float
    n_times: int
    mirror: np.ndarray  # see `mirror_order`
    classes: np.ndarray
    bands: Any  # the user's, in place of the paradigm's
    frequencies: Any  # the user's flicker frequencies
    codes: Any  # the user's c-VEP codes
    frame_rate: Any
    ch_names: Sequence[str] | None
    cap: Cap | None


def _bands(setting: Setting, defaults: Sequence[tuple[float, float]]) -> list[tuple[float, float]]:
    if setting.bands is None:
        return [band for band in defaults if fits_under(setting.sfreq, 1.25 * band[0])]
    return check_bands(setting.bands, setting.sfreq)


def _rhythms(
    setting: Setting, defaults: Sequence[tuple[float, float]], windows: list[tuple[int, int]]
) -> list[View]:
    bands = _bands(setting, defaults)
    return [RhythmView(setting.sfreq, band, windows, setting.mirror) for band in bands]


def _rhythms_over_time(setting: Setting) -> list[View]:
    windows, cap = time_windows(setting.n_times, setting.sfreq, None), setting.cap
    if cap and DenseCapView.suits(cap, len(setting.mirror)) and (bands := _bands(setting, BANDS)):
        return [DenseCapView(setting.sfreq, bands, windows, setting.mirror, cap)]
    return _rhythms(setting, BANDS, windows)


def _delays(setting: Setting) -> list[View]:
    sfreq, n_times = setting.sfreq, setting.n_times
    usable = fits_under(sfreq, 2 * DELAY_BAND[0]) and DelayView.fits(sfreq, n_times)
    if setting.bands is not None or not usable:
        return []
    if len(setting.mirror) > GROUP_SIZE:
        return [GroupedDelayView(sfreq, n_times, len(setting.mirror), setting.ch_names)]
    return [DelayView(sfreq, n_times, setting.mirror)]


def _waveform(setting: Setting) -> list[View]:
    return [EvokedView(setting.sfreq, setting.n_times, setting.mirror)]


def _evoked_power(setting: Setting) -> list[View]:
    """The power of a wave whose timing varies, which the mean waveform loses."""
    halves = overlapping_windows(setting.n_times, max(2, setting.n_times // 2))
    return _rhythms(setting, ((0.0, 8.0), (8.0, 30.0)), [(0, setting.n_times), *halves])


def _flicker(setting: Setting) -> list[View]:
    flicker = flicker_of(setting.classes, setting.frequencies, setting.sfreq, "AutoClassifier")
    labels = [id_text(label) for label in setting.classes.tolist()]
    trained = {label: flicker[label] for label in labels if label in flicker}
    return [
        FlickerView(setting.sfreq, setting.n_times, flicker, len(trained) < len(labels)),
        TemplateView(setting.sfreq, setting.n_times, trained),
    ]


def _codes(setting: Setting) -> list[View]:
    check_number("frame_rate", setting.frame_rate, 1, 1000)
    codes = codes_by_label(setting.codes, setting.classes)
    by_text = {id_text(label): code for label, code in codes.items()}
    return [CodeView(setting.sfreq, setting.n_times, by_text, setting.frame_rate)]


def _attention(setting: Setting) -> list[View]:
    return _rhythms(setting, ((8.0, 30.0),), [(0, setting.n_times)])


_VIEWS_BY_PARADIGM = {
    "motor-imagery": [_rhythms_over_time, _delays],
    "erp": [_waveform, _evoked_power],
    "ssvep": [_flicker, _attention],
    "c-vep": [_codes],
}
PARADIGMS = tuple(_VIEWS_BY_PARADIGM)


def make_views(paradigm: str, setting: Setting) -> list[View]:
    """The paradigm's views."""
    check_option("paradigm", paradigm, PARADIGMS)
    makers = _VIEWS_BY_PARADIGM[paradigm]
    if setting.frequencies is not None and _flicker not in makers:
        raise ValueError("frequencies are those of a flicker. Pass paradigm='ssvep' with them.")
    if setting.codes is not None and _codes not in makers:
        raise ValueError("codes are those of a c-VEP display. Pass paradigm='c-vep' with them.")
    if setting.bands is not None and _codes in makers:
        raise ValueError("The c-vep paradigm has no rhythm views, so leave bands out.")
    if not (views := [view for make in makers for view in make(setting)]):
        raise ValueError(
            f"A rate of {setting.sfreq:g} Hz carries no rhythm. Check sfreq, or pass bands."
        )
    return views
