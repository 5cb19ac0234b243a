"""The example rigs in real time on the real drivers, over the stand-in libusb and libhackrf."""

import contextlib
import json
import sys
import tempfile
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))

from hardware.bench import Bench
from hardware.drivers import build_drivers
from hardware.runs import (
    CENTRE,
    DEVICES,
    ONE_BOARD_RIG,
    USRP_RIG,
    lay_out_one_board,
    run_rig,
    run_usrp_example,
    theory_mse,
    write_rig,
)

from support import aircomp
from support.runs import decibels, rehearse

SNR_DB = 25
HACKRF_RIG = USRP_RIG.with_name("hackrf.toml")


@contextlib.contextmanager
def new_bench():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with contextlib.closing(Bench(folder, build_drivers(folder))) as bench:
            yield bench


def b200_driver():
    """With droop, at 25 dB and the default lead, scored on the true gains."""
    with new_bench() as bench:
        return _figures(run_usrp_example(bench, "--snr-db", SNR_DB))


def b200_driver_upset():
    """The same, but the receiver overflows every second of bring-up, and once more in the run."""

    def upset(run):
        bench.overflow(CENTRE, every_s=1.0)
        run.wait_for_slots(0)
        bench.change(CENTRE, overflow_s=())
        run.wait_for_slots(50)
        bench.overflow(CENTRE)

    with new_bench() as bench:
        return _figures(run_usrp_example(bench, "--snr-db", SNR_DB, meanwhile=upset))


def b200_one_board():
    """examples/rigs/one_b210.toml with no reference and no PPS, and then the doctor on it."""
    with new_bench() as bench:
        lay_out_one_board(bench)
        outcome = run_rig(bench, ONE_BOARD_RIG)
        figures = {"loss_db": outcome.loss_db(outcome.summary["snr_db"]), **_pace(outcome.summary)}
        for name, flags in ("virtual", []), ("real", ["--transmit"]):
            # This raises unless the doctor passes the rig.
            lead = json.loads(aircomp("doctor", ONE_BOARD_RIG, "--json", *flags).stdout)[
                "host_lead"
            ]
            figures[f"doctors_lead_ms_{name}"] = 1e3 * lead["lead_s"]
    return figures


def b200_free_running(seeds=4, slots=400, lead_s=0.08, snr_db=20):
    """Two B210s, each on its own wandering crystal, against their rehearsal at the same lead.

    Each has a device, since combining takes out the wander that all devices share. The wander is
    random, so each side is the mean of several draws.
    """
    settings = {"radio": "free-running", "channel": "awgn", "snr_db": snr_db, "slots": slots}
    settings |= {"sync": {"lead_s": lead_s}, "fc": {"args": "serial=B", "antenna": "RX2"}}
    settings["device"] = [{"args": f"serial={serial}", "gain_db": 40} for serial in "AB"]
    uncabled = {"reference": False, "pps": False}
    real, rehearsed = [], []
    for seed in range(seeds):
        with new_bench() as bench:
            bench.lay_out(
                1e6,
                A=uncabled | {"offset_hz": 1100.0, "wander_seed": 2 * seed + 1},
                B=uncabled | {"offset_hz": -400.0, "wander_seed": 2 * seed + 2},
            )
            rig = write_rig(bench, **settings)
            real.append(run_rig(bench, rig).summary)
            # Its slots are shorter and closer, so it needs more to span as much wander.
            given = {"seed": seed, "slots": 4 * slots}
            rehearsed.append(rehearse(bench.new_path("rehearsal"), rig, given))
    real_mse, rehearsed_mse = (
        np.mean([summary["policies"]["threshold"]["mse"] for summary in side])
        for side in (real, rehearsed)
    )
    figures = {"mse": real_mse, "rehearsed_mse": rehearsed_mse}
    return figures | {"over_rehearsal_db": decibels(real_mse / rehearsed_mse), **_pace(real[-1])}


def hackrf_driver():
    """examples/rigs/hackrf.toml on the real SoapyHackRF, scored on the true gains."""
    with new_bench() as bench:
        gains = _lay_out_hackrfs(bench)
        summary = run_rig(bench, HACKRF_RIG).summary
    error = summary["policies"]["threshold"]["mse"] / theory_mse(gains, summary["snr_db"])
    return {"loss_db": 10 * np.log10(error), "snr_db": summary["snr_db"], **_pace(summary)}


def sounding_on_the_drivers():
    """Still links, of which the B210's second is 6 dB weaker. Each is then rehearsed in."""
    with new_bench() as bench:
        bench.lay_out(1e6, **{DEVICES: {"gains": (1j, 0.5), "delays": (0.3, 1.6)}, CENTRE: {}})
        figures = _sounded(bench, USRP_RIG)
    with new_bench() as bench:
        _lay_out_hackrfs(bench)
        return figures | _sounded(bench, HACKRF_RIG)


def _lay_out_hackrfs(bench):
    gains, serials = np.exp([2j, -1j]), [f"{number:032}" for number in (1, 2, 3)]
    links = [{"device": 0, "delay": 200.3, "offset_hz": 27.0}, {"device": 1, "delay": 77.8}, {}]
    bench.lay_out(8e6, **dict(zip(serials, links, strict=True)))
    bench.open_air(gains, noise_var=1e-6)
    return gains


def _sounded(bench, rig):
    flags = "--transmit", "--seconds", 3, "--slots", 50, "--json"
    report = json.loads(aircomp("sound", rig, *flags, "--out", bench.new_path("room")).stdout)
    first, second = (link["gain_db"] for link in report["devices"])
    figures = {
        "first_over_second_db": first - second,
        "moves": report["room"]["moving_db"] is not None,
        "pilot_every_ms": 1e3 * report["step_s"],
        "rehearsed_loss_db": report["policies"]["threshold"]["loss_db"],
    }
    return {f"{rig.stem}_{name}": value for name, value in figures.items()}


def _figures(outcome):
    summary = outcome.summary
    return {"loss_db": outcome.loss_db(SNR_DB), "snr_db": summary["snr_db"], **_pace(summary)}


def _pace(summary):
    return {
        "good_slots_share": 1 - summary["slots_lost"] / summary["slots"],
        "lead_ms": 1e3 * summary["lead_s"],
        "slots_in_flight": summary["slots_in_flight"],
        "values_per_s": summary["values_per_s"],
    }
