"""Synchronisation, gain ranging and recovery, against radios that misbehave."""

import itertools
from unittest import mock

import numpy as np
import pytest

from aircomp_sdr.controller.loop import loop
from aircomp_sdr.controller.loop.exchange import Exchange
from aircomp_sdr.errors import NodeError
from support.runs import decibels, device_column, rows, run

STATIC = {"channel": "static", "slots": 20, "symbols": 1024}
SINGLE = STATIC | {"waveform": "single-carrier"}
# A HackRF with a shorter queue and a narrower search, which spares most of the time.
QUICK_HACKRF = {
    "radio": "hackrf",
    "rate_hz": 2e6,
    "virtual": {"max_time_offset_s": 0.01, "latency_s": 0.01},
    "sync": {"max_time_offset_s": 0.08, "lead_s": 0.03},
}


def loss_db(folder, **settings):
    summary = run(folder, **STATIC | settings)
    assert summary["slots_lost"] == 0
    assert summary["warnings"] == []
    return summary["policies"]["threshold"]["loss_db"]


@pytest.mark.parametrize(
    ("radio", "lead_s", "most_db"),
    [("usrp", None, 0.5), ("hackrf", None, 1.0), ("free-running", 0.006, 1.5)],
)
def test_loss_on_the_papers_static_channel(tmp_path, radio, lead_s, most_db):
    """A free crystal's wander grows with the lead, and `scripts/bench air` has it at 20 ms."""
    assert -0.1 < loss_db(tmp_path, radio=radio, sync={"lead_s": lead_s}, slots=25) < most_db


def test_twenty_usrps(tmp_path):
    assert abs(loss_db(tmp_path, radio="usrp", devices=20, slots=10)) < 0.5


@pytest.mark.parametrize(
    ("radio", "correction"),
    [
        ("usrp", "timing"),
        ("hackrf", "timing"),
        ("hackrf", "frequency"),
        ("free-running", "timing"),
        ("free-running", "frequency"),
    ],
)
def test_each_correction_is_needed(tmp_path, radio, correction):
    settings = {"radio": radio, "sync": {}} | (QUICK_HACKRF if radio == "hackrf" else {})
    settings["sync"] = settings["sync"] | {correction: False}
    summary = run(tmp_path, **SINGLE | settings | {"slots": 10})
    scores = summary["policies"]["threshold"]
    assert scores["loss_db"] > 5 and summary["slots_lost"] == 0
    assert f"sync.{correction} = false" in summary["limit"]
    if correction == "timing":
        assert max(scores["error_split"], key=scores["error_split"].get) == "timing"


def test_offsets_are_measured_from_the_samples_under_fading(tmp_path):
    offsets = [(4321.25, 1500.0), (-777.6, -90.0), (0.4, 3.0), (-9000.0, -1830.0)]
    devices = [{"virtual": {"delay_samples": d, "frequency_offset_hz": f}} for d, f in offsets]
    undrawn = {"max_time_offset_s": 0, "max_clock_offset_ppm": 0}
    settings = {"radio": "free-running", "channel": "rayleigh", "virtual": undrawn}
    undrawn["frequency_walk"] = 0
    assert loss_db(tmp_path, device=devices, slots=30, **settings) < 1.5
    delays, frequencies = np.transpose(offsets)
    assert device_column(tmp_path, "delay_samples")[-1] == pytest.approx(delays, abs=0.05)
    assert device_column(tmp_path, "frequency_hz")[-1] == pytest.approx(frequencies, abs=2.5)


def test_a_device_out_of_reach_is_named(tmp_path):
    far = [{}, {"virtual": {"delay_samples": 5000}}]
    with pytest.raises(NodeError, match=r"^device 2 could not be heard .* sync.max_time_offset_s"):
        run(tmp_path, radio="usrp", device=far, **STATIC)


def test_an_nco_that_resets_breaks_the_phase(tmp_path):
    shifted = [{"virtual": {"dsp_shift_hz": shift_hz}} for shift_hz in (37.0, 113.0, -71.0, 29.0)]
    summary = run(tmp_path, radio="usrp", device=shifted, **SINGLE)
    assert summary["slots_lost"] or summary["policies"]["threshold"]["loss_db"] > 3


@pytest.mark.parametrize(("snr_db", "link_snr_db"), [(0, 55), (20, 75)])
def test_the_snr_is_reached_by_backing_off(tmp_path, snr_db, link_snr_db):
    assert (
        abs(loss_db(tmp_path, radio="usrp", devices=2, snr_db=snr_db, link_snr_db=link_snr_db))
        < 0.5
    )
    noise_var = float(rows(tmp_path / "slots.csv")[0]["true_noise_var"])
    true_snr = np.mean(device_column(tmp_path, "true_gain") ** 2) / noise_var
    assert decibels(true_snr) == pytest.approx(snr_db, abs=0.4)


def test_overflows_during_bring_up_do_not_spoil_the_levels(tmp_path, monkeypatch):
    """Until the warm-up, every fifth window loses its pilot, and the radio says so."""
    frames, collect = itertools.count(), Exchange.collect
    warm_up = mock.Mock(side_effect=loop.prime_policies)

    def overflowing(exchange, trip):
        reply = collect(exchange, trip)
        if next(frames) % 5 == 4 and not warm_up.called:
            symbols = reply.arrays["symbols"]
            reply.arrays["symbols"] = symbols * (np.arange(symbols.size) < symbols.size // 3)
            reply.fields["fault"], exchange.gap = "overflow", True
        return reply

    monkeypatch.setattr(Exchange, "collect", overflowing)
    monkeypatch.setattr(loop, "prime_policies", warm_up)
    summary = run(tmp_path, radio="usrp", devices=2, snr_db=25, **STATIC | {"slots": 5})
    noise_var = float(rows(tmp_path / "slots.csv")[-1]["true_noise_var"])
    true_snr = np.mean(device_column(tmp_path, "true_gain")[-1] ** 2) / noise_var
    assert [decibels(true_snr), summary["snr_db"]] == pytest.approx([25, 25], abs=0.5)


def test_an_snr_out_of_reach_is_said(tmp_path):
    summary = run(tmp_path, radio="usrp", devices=2, snr_db=30, link_snr_db=30, **STATIC)
    assert "out of reach" in summary["warnings"][0]
    assert max(summary["gain_db"][:2]) == 89.75
    assert np.mean(device_column(tmp_path, "true_gain") ** 2) == pytest.approx(1, abs=0.1)
    noise_var = float(rows(tmp_path / "slots.csv")[0]["true_noise_var"])
    assert summary["snr_db"] == pytest.approx(-decibels(noise_var), abs=0.4)


def test_emulated_fading_gives_the_fading_experiment_without_clipping(tmp_path):
    settings = {
        "radio": "usrp",
        "policy": ["threshold", "regularized"],
        "devices": 2,
        "slots": 100,
        "symbols": 256,
    }
    emulated = run(tmp_path / "emulated", emulate_fading=True, **settings)
    assert emulated["warnings"] == []
    run(tmp_path / "air", devices=2, slots=100, symbols=8)
    np.testing.assert_allclose(
        device_column(tmp_path / "emulated", "true_gain"),
        device_column(tmp_path / "air", "true_gain"),
        rtol=0.05,
    )
    for scores in emulated["policies"].values():
        assert abs(scores["loss_db"]) < 0.5
    assert device_column(tmp_path / "emulated", "power:regularized").max() < 16 * 1.3


@pytest.mark.parametrize("waveform", ["single-carrier", "ofdm"])
def test_an_outlier_is_sent_quieter_and_not_clipped(tmp_path, waveform):
    readings = np.random.default_rng(0).standard_normal((4000, 4))
    readings[1234, 2] = 60
    np.save(tmp_path / "readings.npy", readings)
    settings = {"radio": "usrp", "channel": "awgn", "snr_db": 30, "waveform": waveform}
    settings["symbols"] = 256
    summary = run(tmp_path / "run", data=tmp_path / "readings.npy", **settings)
    assert any("less power" in text for text in summary["warnings"])
    assert not any("were clipped" in text for text in summary["warnings"])
    result = rows(tmp_path / "run" / "estimates.csv")[1234]
    assert float(result["threshold"]) == pytest.approx(readings[1234].mean(), rel=0.1)


@pytest.mark.parametrize(
    ("settings", "faults"),
    [
        (
            {"radio": "usrp"},
            {
                3: ("late", 2, "device 2: late"),
                4: ("underflow", 1, "device 1: underflow"),
                9: ("overflow", None, "FC: overflow"),
            },
        ),
        (
            QUICK_HACKRF,
            {
                2: ("slip", 3, "device 3: slip of 131072 samples"),
                7: ("overflow", None, "FC: overflow"),
                11: ("slip", 1, "device 1: slip of 131072 samples"),
            },
        ),
        (
            QUICK_HACKRF | {"channel": "rayleigh", "virtual.slip_samples": -5},
            {6: ("slip", 4, "device 4: slip of -5 samples")},
        ),
    ],
    ids=["usrp", "hackrf", "field report 9: a few samples dropped"],
)
def test_a_fault_costs_its_own_slot_and_names_its_node(tmp_path, settings, faults):
    ordered = [{"slot": slot, "kind": kind, "device": k} for slot, (kind, k, _) in faults.items()]
    summary = run(tmp_path, **SINGLE | settings | {"slots": 12, "fault": ordered})
    slots = rows(tmp_path / "slots.csv")
    lost = {int(row["slot"]): row["cause"] for row in slots if row["status"] != "good"}
    assert lost == {slot: cause for slot, (_, _, cause) in faults.items()}
    assert summary["slots_lost"] == len(faults)
    for row in slots:
        if row["status"] == "good":
            assert decibels(float(row["mse:threshold"]) / float(row["mse_theory:threshold"])) < 1.5


@pytest.mark.parametrize(
    ("settings", "kind", "device", "cause"),
    [
        ({"radio": "usrp"}, "late", 2, "device 2: late"),
        ({"radio": "usrp"}, "overflow", None, "FC: overflow"),
        (QUICK_HACKRF, "slip", 3, "device 3: slip of 131072 samples"),
        (QUICK_HACKRF | {"virtual.slip_samples": -5}, "slip", 1, "device 1: slip of -5 samples"),
    ],
)
def test_with_slots_in_flight_a_fault_costs_those_that_it_touched(
    tmp_path, settings, kind, device, cause
):
    fault = [{"slot": 10, "kind": kind, "device": device}]
    rig = {"devices": 3, "channel": "room", "slots": 45, "fault": fault}
    summary = run(tmp_path, **STATIC | settings | rig)
    slots = rows(tmp_path / "slots.csv")
    lost = [int(row["slot"]) for row in slots if row["status"] == "lost"]
    assert summary["slots_in_flight"] >= 5 and list(summary["lost_causes"]) == [cause]
    assert lost == list(range(10, 10 + len(lost)))
    assert 0 < len(lost) <= (1 if kind == "late" else summary["slots_in_flight"] + 3)
    for row in slots:
        if row["status"] == "good":
            assert decibels(float(row["mse:threshold"]) / float(row["mse_theory:threshold"])) < 1.0


def test_a_slip_during_a_deep_fade_is_never_scored_as_good(tmp_path):
    gains = np.ones((12, 4), complex)
    gains[4:6, 0] = 1e-4
    np.save(tmp_path / "h.npy", gains)
    slip = [{"kind": "slip", "slot": 4, "device": 1}]
    settings = SINGLE | QUICK_HACKRF | {"channel": tmp_path / "h.npy", "slots": 12}
    run(tmp_path / "run", fault=slip, **settings)
    statuses = [row["status"] for row in rows(tmp_path / "run" / "slots.csv")]
    assert statuses == ["good"] * 4 + ["lost"] * 3 + ["good"] * 5


def test_a_deep_fade_is_scored_however_large_its_error(tmp_path):
    gains = np.ones((12, 4), complex)
    gains[3:9, 0] = 1e-4
    np.save(tmp_path / "h.npy", gains)
    summary = run(tmp_path / "run", radio="usrp", channel=tmp_path / "h.npy", slots=12)
    errors = [float(row["mse:threshold"]) for row in rows(tmp_path / "run" / "slots.csv")]
    assert summary["slots_lost"] == 0
    assert min(errors[3:9]) > 5 * errors[0]
    assert summary["policies"]["threshold"]["mse"] == pytest.approx(np.mean(errors))


@pytest.mark.parametrize(
    "settings", [SINGLE, STATIC | {"channel": "room"}], ids=["held", "predicted"]
)
def test_a_long_deep_fade_on_a_still_link_is_scored(tmp_path, settings):
    fade = steps((8, -80), (18, 80))
    summary = run(tmp_path, **settings | {"radio": "usrp", "slots": 35, "fault": fade})
    errors = [float(row["mse:threshold"]) for row in rows(tmp_path / "slots.csv")]
    assert summary["slots_lost"] == summary["slots_partial"] == 0
    # With a device absent, the error is at least its share of the sum.
    assert min(errors[8:18]) > 0.9 / 16 > errors[-1]


def test_a_lead_shorter_than_the_latency_makes_every_burst_late(tmp_path):
    with pytest.raises(NodeError, match=r"late, sync.lead_s is too short: a radio needs 0.005 s"):
        run(tmp_path, radio="usrp", sync={"lead_s": 0.001}, **STATIC)


def test_realtime_follows_the_wall_clock(tmp_path):
    summary = run(
        tmp_path, **SINGLE | {"radio": "usrp", "realtime": True, "sync.lead_s": 0.25, "slots": 4}
    )
    times_s = [float(row["time_s"]) for row in rows(tmp_path / "slots.csv")]
    assert min(np.diff(times_s)) > 0.25
    assert summary["policies"]["threshold"]["loss_db"] < 1


def steps(*changes):
    return [{"kind": "gain-step", "device": 2, "slot": s, "gain_db": db} for s, db in changes]


def test_a_slip_while_a_device_is_inaudible_is_found_when_it_returns(tmp_path):
    np.save(tmp_path / "h.npy", np.array([[1, 1, 1], [1, 1j, 1]]))
    faults = [*steps((2, -80), (10, 80)), {"kind": "slip", "slot": 8, "device": 2}]
    settings = SINGLE | QUICK_HACKRF | {"devices": 3, "channel": tmp_path / "h.npy", "slots": 30}
    summary = run(tmp_path / "run", fault=faults, **settings)
    assert summary["warnings"] == [
        "device 2 was too faint to be heard in some slots, which are scored"
    ]
    slots = rows(tmp_path / "run/slots.csv")
    statuses = [row["status"] for row in slots]
    assert (statuses[8:10], statuses[22:]) == (["lost"] * 2, ["good"] * 8)
    for row in (row for row in slots if row["status"] == "good"):
        assert decibels(float(row["mse:threshold"]) / float(row["mse_theory:threshold"])) < 1.5


def test_a_pulled_cable_is_named(tmp_path):
    with pytest.raises(NodeError, match="device 2 can no longer be heard"):
        run(tmp_path, radio="usrp", devices=2, fault=steps((5, -200)), **STATIC)
    # No pilot after slot 4's data could show that the device was still in its place.
    assert [row["status"] for row in rows(tmp_path / "slots.csv")] == ["good"] * 4


@pytest.mark.parametrize("function", ["mean", "sum"])
def test_rows_without_a_device_are_marked_and_left_out_of_the_error(tmp_path, function):
    readings = np.random.default_rng(0).normal([10, 60, 20], 1, (120, 3))
    readings[::3, 0] = np.nan
    np.save(tmp_path / "t.npy", readings)
    settings = {"radio": "usrp", "channel": "static", "snr_db": 40, "on_device_loss": "continue"}
    settings |= {"devices": 3, "data": tmp_path / "t.npy", "symbols": 4, "function": function}
    summary = run(tmp_path / "run", fault=steps((4, -200)), **settings)
    assert summary["policies"]["threshold"]["rms_error"] < 2
    last = rows(tmp_path / "run/estimates.csv")[-24:]
    assert {row["status"] for row in last} == {"partial"}
    expected = np.nanmean(readings[-24:, ::2], axis=1) if function == "mean" else np.nan
    np.testing.assert_allclose(
        [float(row["threshold"] or "nan") for row in last], expected, atol=1.5
    )


def test_a_device_with_no_budget_is_not_over_it(tmp_path):
    summary = run(tmp_path, radio="usrp", devices=2, power_budget=[0, 2], **STATIC)
    assert summary["policies"]["threshold"]["over_budget"] == []


def test_the_snr_is_reached_where_8_bits_hide_the_noise_at_first(tmp_path):
    settings = {"radio": "hackrf", "channel": "awgn", "devices": 6, "snr_db": 25, "slots": 2}
    summary = run(tmp_path, **settings | QUICK_HACKRF)
    assert decibels(np.mean(device_column(tmp_path, "true_gain") ** 2)) == pytest.approx(0, abs=1)
    # The paper's optimum knows no rounding, which is up to half of the noise here.
    assert -3 < decibels(summary["mse_paper"] * 6**2) + 25 < 0.5


def test_a_free_clocks_frequency_is_kept_with_a_long_lead_and_sparse_pilots(tmp_path):
    settings = {"radio": "free-running", "channel": "awgn", "devices": 2, "snr_db": 20}
    summary = run(tmp_path, **settings, slots=40, symbols=8192, sync={"lead_s": 0.08})
    assert summary["policies"]["threshold"]["loss_db"] < 5


def test_a_fade_in_bring_up_is_not_taken_for_a_drifting_clock(tmp_path):
    summary = run(tmp_path, radio="usrp", channel="walking", snr_db=20, seed=2, slots=100)
    assert summary["policies"]["threshold"]["loss_db"] < 1
