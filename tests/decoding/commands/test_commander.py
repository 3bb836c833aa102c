import numpy as np
import pytest
from scipy.special import logit

from spdsk.decoding.commands.commander import Commander
from spdsk.decoding.commands.responses import FlickerDetector, code_responses
from spdsk.decoding.commands.rules import Rules
from spdsk.decoding.table import Row
from tests.decoding.signals import OCCIPITAL, background


def commands(probabilities, every, seconds=3.0, shares=(0.5, 0.5), resting=(False, False)):
    rules = Rules(0.9, ["a", "b"], np.array(shares), np.array(resting), [], None, False, seconds)
    commander = Commander(rules)
    rows = [Row(n * every, None, np.array([p, 1 - p])) for n, p in enumerate(probabilities)]
    return [(row.onset, given) for row in rows if (given := commander.command(row, None))]


@pytest.mark.parametrize("every", [3, 1, 0.25, 0.05])
def test_overlapping_windows_add_nothing(every):
    assert 2 * logit(0.72) < logit(0.9) < 2.6 * logit(0.72)  # three windows do it, two do not
    found = commands([0.72] * round(20 / every), every)
    assert found == [(pytest.approx(6), "a"), (pytest.approx(15), "a")]


def test_a_long_state_does_not_delay_the_next():
    found = commands([0.01] * 100 + [0.99] * 3, 3, resting=(False, True))
    assert found[0] == (303, "a")


def test_a_trial_at_a_marker_stands_alone():
    assert commands([0.85, 0.85, 0.85, 0.05], 3, seconds=None) == [(9, "b")]


def test_the_share_of_a_class_is_no_evidence():
    assert commands([0.85] * 50, 3, shares=(0.85, 0.15)) == []


def test_on_noise_a_flickers_likelihood_ratio_averages_at_most_about_one():
    detector = FlickerDetector([8.0, 13.0, 25.0])  # the last has a harmonic at the mains
    data = background(1200, 0) + 1e-4 * np.sin(2 * np.pi * 50 * np.arange(1200 * 128) / 128)
    found = np.array([detector(part, 128, OCCIPITAL) for part in np.split(data, 400, axis=1)])
    assert 0.2 < np.exp(found).mean() < 1.5
    assert (found > np.log(20)).mean() < 0.01


def test_a_broad_rhythm_is_no_flicker_but_a_weaker_tone_is():
    from scipy.signal import butter, sosfilt

    rng, detector = np.random.default_rng(0), FlickerDetector([10.0])
    alpha = sosfilt(
        butter(2, (8.5, 11.5), "bandpass", fs=128, output="sos"), rng.normal(size=19200)
    )
    tone = np.sin(2 * np.pi * 10 * np.arange(19200) / 128)
    found = [
        np.mean([detector(part, 128, OCCIPITAL)[0] > 2 for part in np.split(data, 50, axis=1)])
        for wave in (
            alpha / alpha.std(),
            tone / 2 + np.sin(2 * np.pi * 20 * np.arange(19200) / 128) / 4,
        )
        for data in [background(150, 1) + 1e-5 * wave]
    ]
    assert found[0] < 0.1 < 0.9 < found[1]


def test_a_code_must_stand_out_however_sure_the_classifier_is():
    scores = np.random.default_rng(0).standard_normal(20)
    planted = scores + 5 * (np.arange(20) == 3)
    assert code_responses(np.exp(30 * scores)).max() < 2 < code_responses(np.exp(planted))[3]
