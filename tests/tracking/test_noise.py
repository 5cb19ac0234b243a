"""Telling another user's bursts from the noise and from our own distortion."""

import numpy as np

from aircomp_sdr.modem.waveform import Residual
from aircomp_sdr.tracking.noise import NoiseMonitor


def judged(*frames):
    """Each frame is the power found in its two pilots and its data, over the noise's."""
    monitor = NoiseMonitor()
    for _ in range(10):
        monitor.silence.take(1.0, 76)
        monitor.pilots.take(1.0, 76)
    return [
        monitor.judge(
            [Residual(np.array([power]), 76) for power in pilots],
            Residual(np.full(16, data), 12),
            signal_var=300,
            clipped=False,
        )
        for *pilots, data in frames
    ]


def test_a_burst_in_the_first_slots_does_not_pass_for_usual():
    verdicts = judged((1, 1000, 1000), (1000, 1, 1000), (50, 1, 1), (1, 1, 1))
    assert np.array_equal(verdicts, [[0, 1, 1], [1, 0, 1], [1, 0, 0], [0, 0, 0]])


def test_distortion_in_every_slot_is_no_interferer():
    assert not np.any(judged(*[(1, 1, 8)] * 5)[1:])


def test_an_interferer_12_db_above_the_noise_is_found_under_a_stronger_signal():
    verdicts = judged((1, 1, 1), (16, 1, 1), (1, 1, 16))
    assert np.array_equal(verdicts, [[0, 0, 0], [1, 0, 0], [0, 0, 1]])
