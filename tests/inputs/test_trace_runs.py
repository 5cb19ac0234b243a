"""Runs on channels as a ray tracer gives them: they do not loop, and some users have no path."""

import numpy as np
import pytest

from aircomp_sdr.simulation.trace import Trace
from support.runs import device_column, run

TIMES_S = 0.01 * np.arange(110)


def ramps(steps):
    """Each link's gain says where in the trace it is."""
    gains = (1 + TIMES_S[:steps, None, None]) * np.array([[1], [1j]])
    return {"gains": gains, "delays_s": [0], "step_s": 0.01}


def test_only_a_trace_whose_ends_do_not_meet_jumps():
    turning = np.exp(2j * np.pi * TIMES_S)[:, None, None]
    assert Trace(turning, [0], 0.01).jumps
    assert not Trace(turning[:100], [0], 0.01).jumps
    assert not Trace(0 * turning + 1, [0], 0.01).jumps


def test_a_trace_starts_again_for_the_slots_and_its_jump_is_named(tmp_path):
    settings = {"devices": 2, "snr_db": 30, "slots": 20, "symbols": 256}
    summary = run(tmp_path / "long", channel=ramps(110), **settings)
    assert not [text for text in summary["warnings"] if "jump" in text]
    assert summary["policies"]["threshold"]["loss_db"] < 0.5
    # The warm-up's 96 pilots lie 8 ms apart, and the first 3 steps are left out.
    assert device_column(tmp_path / "long", "true_gain")[0] == pytest.approx(1.8, abs=0.02)
    summary = run(tmp_path / "short", channel=ramps(85), **settings)
    assert sum("trace of 0.85 s is too short" in text for text in summary["warnings"]) == 1


def test_a_device_with_no_path_is_named_and_its_values_count_as_error(tmp_path):
    summary = run(tmp_path, channel=[1, 0.8j, 0, -1.1], radio="usrp", snr_db=20, slots=5)
    assert summary["warnings"][0].startswith("device 3 cannot be heard")
    assert summary["policies"]["threshold"]["mse"] == pytest.approx(1 / 16, rel=0.06)
