"""What a device hands to its radio: within its limit, and within its band."""

from pathlib import Path

import numpy as np
import pytest
from scipy.signal import welch

from support import run_under_gnuradio
from support.runs import decibels


@pytest.fixture(scope="module")
def sent(tmp_path_factory):
    path = tmp_path_factory.mktemp("modulator") / "sent.npz"
    run_under_gnuradio(Path(__file__).with_name("try_modulator.py"), path)
    return dict(np.load(path))


def test_the_limit_is_on_the_magnitude_though_i_and_q_each_keep_it(sent):
    unlimited, limit = sent["unlimited"], sent["limit"]
    assert np.abs(unlimited.view(float)).max() < limit < np.abs(unlimited).max()
    expected = unlimited * limit / np.maximum(np.abs(unlimited), limit)
    assert sent["limited"] == pytest.approx(expected, abs=1e-5)


def test_ofdm_emits_little_outside_its_band(sent):
    cycles_per_sample, density = welch(sent["ofdm"], nperseg=1024, return_onesided=False)
    # The band is 0.1 to 0.4 of the sample rate. This is the other side of the tuned frequency.
    outside = (cycles_per_sample > -0.45) & (cycles_per_sample < -0.05)
    assert decibels(density[outside].sum() / density.sum()) < -45
