import numpy as np
import pytest
from numpy.testing import assert_allclose

from spdsk.datasets.readers.clock import measure, smooth_times
from spdsk.datasets.readers.pauses import find_pauses
from tests.decoding.signals import stamps


@pytest.mark.parametrize("sender", ["even", "bursts", "dongle", "chunks", "stalls"])
def test_only_lost_samples_are_a_pause(sender):
    times = stamps(sender, 9000, 128)
    assert not len(find_pauses(times))
    assert measure(times)[0] == pytest.approx(128, rel=1e-3)
    assert find_pauses(np.delete(times, np.s_[4400:4640])).tolist() == [4400]
    assert find_pauses(np.r_[times[:4400], times[4400:] - 50]).tolist() == [4400]


def test_a_stall_moves_no_sample():
    smooth = smooth_times(stamps("stalls", 9000, 128), np.empty(0, dtype=int), 128)
    assert_allclose(smooth, stamps("even", 9000, 128), atol=0.03)
