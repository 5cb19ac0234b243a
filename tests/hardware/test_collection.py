"""Submitted updates, through the real B200 driver."""

import numpy as np
from hardware.runs import CENTRE, DEVICES, USRP_RIG, theory_mse
from hardware.test_loops import usrp_lead_s

from aircomp_sdr.controller import Device, Testbed


def test_two_devices_of_one_b210_send_what_was_submitted(bench):
    gains = np.exp([1j, 3j])
    bench.lay_out(1e6, **{DEVICES: {"gains": tuple(gains), "delays": (0.3, 1.6)}, CENTRE: {}})
    rig = bench.new_path("rig").with_suffix(".toml")
    rig.write_text(USRP_RIG.read_text())
    updates = np.random.default_rng(0).standard_normal((2, 20_000))
    settings = {"snr_db": 15, "policy": "threshold", "sync.lead_s": usrp_lead_s()}
    with Testbed(rig, transmit=True, **settings) as testbed:
        for number, update in enumerate(updates, 1):
            Device(rig, number).submit("round", update)
        result = testbed.collect("round")
    mse = np.mean((result.value - updates.mean(axis=0)) ** 2)
    assert result.devices == [1, 2]
    assert abs(10 * np.log10(mse / theory_mse(gains, 15))) < 1
    assert abs(10 * np.log10(mse / result.error[0] ** 2)) < 1
