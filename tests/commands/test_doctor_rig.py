import math
import re
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from aircomp_sdr.controller.doctor.causes import without_drift, without_growing_lead
from aircomp_sdr.controller.doctor.examination import Examination
from aircomp_sdr.controller.doctor.remedies import CAUSES, remedy
from aircomp_sdr.controller.experiment import Observer
from aircomp_sdr.controller.launch import resolve
from aircomp_sdr.controller.loop.faults import LATE, SLIP, Fault
from aircomp_sdr.controller.loop.loop import Loop
from aircomp_sdr.controller.results.limit import OF_THE_CHANNEL, WORDINGS
from aircomp_sdr.controller.settings.loading import load_settings
from aircomp_sdr.errors import InputError, NodeError
from support import ROOT
from support.runs import run

RIG = {"radio": "usrp", "policy": "threshold", "processes": 0, "channel": "gains.npy"}
UNDRAWN = {"max_time_offset_samples": 0, "max_time_offset_s": 0, "max_frequency_offset_hz": 0}


def examine(gains, slots=20, **settings):
    np.save("gains.npy", np.array([gains], complex))
    return Examination(load_settings(None, RIG | settings), slots, False).execute(Observer())


def virtual(*devices):
    return [{"virtual": device} for device in devices]


def causes(report):
    return {(finding.cause, finding.node) for finding in report.findings}


def test_a_healthy_usrp_rig_on_a_fading_channel_through_the_command(command):
    flags = ["--radio", "usrp", "--devices", 3, "--slots", 30, "--set", "processes=0"]
    flags += ["--policy", "threshold"]
    text = command("doctor", *flags, "--set", "device=[{virtual={delay_samples=40}}]")
    assert "waveform ofdm" in text
    assert "The rig stays coherent." in text
    assert "Predicted loss, from 30 trial slots: threshold" in text


def test_it_measures_the_offsets_of_a_healthy_hackrf_rig():
    pinned = [(123456.4, 21.0, 0.0), (-70000.75, -13.5, -6.02)]
    devices = virtual(*({"delay_samples": d, "frequency_offset_hz": f} for d, f, _ in pinned))
    # At 10 dB the weaker pilot's noise is as large as the wander that is to be measured.
    rig = {"radio": "hackrf", "snr_db": 20, "sync": {"max_time_offset_s": 0.02}}
    report = examine([1, 0.5j], 5, virtual=UNDRAWN, device=devices, **rig)
    for link, (delay, frequency, gain_db) in zip(report.devices, pinned, strict=True):
        assert link.delay_samples == pytest.approx(delay, abs=0.05)
        assert link.frequency_hz == pytest.approx(frequency, abs=0.1)
        assert link.snr_db == pytest.approx(20 + gain_db, abs=0.6)
        # Two oscillators, each with 2° rms over 1 s. An rms of 32 rounds scatters by 13%.
        expected_deg = 2 * math.sqrt(2 * report.latency_s)
        assert link.phase_error_deg == pytest.approx(expected_deg, rel=0.4)
    assert not report.findings


def test_it_predicts_the_loss_of_a_healthy_free_running_rig():
    # At the usual lead of 20 ms, so few slots meet too few phase errors to compare.
    rig = {"radio": "free-running", "symbols": 1024, "sync": {"lead_s": 0.008}}
    rig["values_per_symbol"] = 2
    report = examine([1, 1, 0.8j, -1], 100, **rig)
    assert not report.findings
    for link in report.devices:
        assert link.clock_offset_ppm == pytest.approx(link.frequency_hz / 915, abs=0.05)
    summary = run(Path("r"), **RIG | rig, slots=100)
    loss_db = summary["policies"]["threshold"]["loss_db"]
    assert loss_db > 0.6
    assert report.loss_db["threshold"] == pytest.approx(loss_db, abs=0.3)
    assert report.phase_loss_db == pytest.approx(loss_db, abs=0.4)


def test_free_oscillators_are_no_fault_with_one_value_a_symbol():
    report = examine([1, 1, 0.8j, -1], 40, radio="free-running", snr_db=20)
    assert not report.findings
    assert report.phase_loss_db < 1.5 and report.loss_db["threshold"] < 1


def test_each_device_gets_the_cause_of_its_own_incoherence():
    devices = virtual(
        {},
        {"frequency_offset_hz": 15},
        {"phase_wander_deg": 250},
        {"dsp_shift_hz": 7},
        {"dsp_shift_hz": 12_345},
    )
    report = examine([1, 1, 1, 1, 1, 0.03], device=devices)
    assert causes(report) == {
        ("no-shared-reference", "device 2"),
        ("wander", "device 3"),
        ("phase-jumps", "device 4"),
        ("phase-jumps", "device 5"),
        ("weak-pilots", "device 6"),
    }
    assert report.loss_db["threshold"] > 0.5


def test_phase_jumps_are_found_where_a_constant_period_hides_them():
    # A turn in 8 samples, and so whole turns in each of these slots' frames.
    report = examine([1, 1], 60, device=virtual({"dsp_shift_hz": 125_000}))
    assert causes(report) == {("phase-jumps", "device 1")}
    assert report.loss_db["threshold"] < 1 < 6 < report.phase_loss_db


def test_late_bursts_overflows_fading_and_clipping_are_named():
    faults = [
        {"kind": "late", "slot": 2, "device": 1},
        {"kind": "overflow", "slot": 5},
        {"kind": "gain-step", "slot": 8, "device": 2, "gain_db": -6},
        {"kind": "gain-step", "slot": 19, "device": 3, "gain_db": 20},
    ]
    assert causes(examine([1, 1, 1], fault=faults)) == {
        ("late-bursts", "device 1"),
        ("overflows", "FC"),
        ("fading-pilots", "device 2"),
        ("clipping", "FC"),
    }


def test_a_correction_that_is_switched_off_is_not_taken_for_fading():
    # OFDM's prefix would take up this delay.
    late, pulses = virtual({"delay_samples": 2.5}), {"waveform": "single-carrier"}
    report = examine([1, 1], 10, sync={"timing": False}, virtual=UNDRAWN, device=late, **pulses)
    assert causes(report) == {("timing", "rig")}


def test_a_slip_is_named():
    slip = [{"kind": "slip", "slot": 2, "device": 2}]
    quick = {"virtual": UNDRAWN | {"latency_s": 0.01}, "sync": {"max_time_offset_s": 0.03}}
    report = examine([1, 1], 6, radio="hackrf", fault=slip, **quick)
    assert causes(report) == {("slips", "device 2")}
    assert "131072" in report.findings[0].evidence


def test_a_rig_that_does_not_come_up_is_searched_more_widely():
    devices = virtual({}, {"frequency_offset_hz": 1500}, {"delay_samples": 20_000})
    report = examine([1, 1, 1, 0], device=devices)
    assert "could not be heard" in report.failure
    assert causes(report) == {
        ("no-shared-reference", "device 2"),
        ("no-shared-time", "device 3"),
        ("not-heard", "device 4"),
    }
    assert report.devices[1].frequency_hz == pytest.approx(1500, abs=3)
    assert report.devices[2].delay_samples == pytest.approx(20_000, abs=3.1)


def test_a_lead_below_the_latency_is_named(command):
    flags = ["--radio", "usrp", "--devices", 1, "--set", "sync.lead_s=0.001"]
    rig = command("doctor", *flags, "--waveform", "single-carrier", "--json", status=1)["rig"]
    assert rig["waveform"] == "single-carrier"
    (finding,) = rig["findings"]
    assert finding["cause"] == "late-bursts"
    assert "sync.lead_s" in finding["remedy"]


def test_free_oscillators_at_5_8_ghz_have_phase_wander_alone(command):
    flags = ["--radio", "free-running", "--devices", 2, "--channel", "static"]
    flags += ["--set", "frequency_hz=5.8e9", "--set", "processes=0", "--set", "values_per_symbol=2"]
    findings = command("doctor", *flags, "--json", status=1)["rig"]["findings"]
    assert [finding["cause"] for finding in findings] == ["wander", "wander"]
    assert not re.search("HackRF|buffers|free-running", findings[0]["remedy"])


def test_only_a_free_clock_drifts_and_only_by_a_few_samples():
    kept = [Fault(SLIP, 0, 131072), Fault(LATE, 0), Fault(SLIP, 1, -2)]
    faults = Counter([*kept, Fault(SLIP, 0, -2)])
    assert list(without_drift(faults, np.array([True, False]))) == kept


@pytest.mark.parametrize(
    ("settings", "named"),
    [({"realtime": True}, 1), ({"realtime": True, "sync.lead_s": 0.05}, 2), ({}, 2)],
)
def test_a_few_late_bursts_are_excused_only_while_the_lead_follows_the_host(settings, named):
    plan = resolve(load_settings(None, settings)).plan
    faults = Counter({Fault(LATE, 0): 30, Fault(LATE, 1): 2})
    assert len(without_growing_lead(faults, plan)) == named


def test_weak_links_get_a_remedy_that_helps(command):
    flags = [ROOT / "examples/rigs/usrp.toml", "--simulate", "--slots", 10, "--json"]
    flags += ["--set", "link_snr_db=5", "--set", "processes=0", "--set", "sync.lead_s=0.02"]
    (finding,) = command("doctor", *flags, status=1)["rig"]["findings"]
    assert finding["cause"] == "snr-out-of-reach"
    assert re.findall(r"\w+_db", finding["remedy"]) == ["link_snr_db", "gain_db"]
    assert re.findall(r"\w+_db", remedy(finding["cause"], ["usrp"], hardware=True)) == ["gain_db"]


def test_an_interferer_is_named():
    assert causes(examine([1, 1], 30, interferer={})) == {("interference", "rig")}


def test_the_second_trial_of_ideal_radios_starts_afresh_and_may_fail(monkeypatch):
    policies, bring_up = [], Loop.bring_up

    def only_once(loop, statistics):
        policies.append(loop.policies["threshold"])
        if len(policies) > 1:
            raise NodeError("device 1 was not heard")
        bring_up(loop, statistics)

    monkeypatch.setattr(Loop, "bring_up", only_once)
    report = examine([1], slots=2, radio="ideal")
    assert report.failure == "device 1 was not heard"
    assert policies[0] is not policies[1]


def test_the_page_explains_every_cause():
    page = (ROOT / "docs/reference/doctor.md").read_text(encoding="utf-8")
    symptoms = " ".join(re.findall(r"^\| (.+?) \|", page.partition("## Symptoms")[2], re.M))
    assert {*CAUSES, *WORDINGS, *OF_THE_CHANNEL} <= set(re.findall(r"`(.+?)`", symptoms))


def test_real_radios_are_not_measured_without_transmit():
    with pytest.raises(InputError, match="--transmit"):
        Examination(load_settings(None, {"hardware": True}), 10, transmit=False)
