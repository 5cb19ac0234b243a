"""The example rigs in real time on the real drivers, over the stand-in libusb and libhackrf."""

import contextlib
import sys
import tempfile
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))

from hardware.bench import Bench
from hardware.drivers import build_drivers
from hardware.runs import CENTRE, USRP_RIG, run_rig, run_usrp_example, theory_mse

SNR_DB = 25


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
    """The same, but the receiver overflows every 0.3 s of bring-up, and once more in the run."""

    def upset(run):
        bench.overflow(CENTRE, every_s=0.3)
        run.wait_for_slots(0)
        bench.change(CENTRE, overflow_s=())
        run.wait_for_slots(50)
        bench.overflow(CENTRE)

    with new_bench() as bench:
        return _figures(run_usrp_example(bench, "--snr-db", SNR_DB, meanwhile=upset))


def hackrf_driver():
    """examples/rigs/hackrf.toml on the real SoapyHackRF, scored on the true gains."""
    gains, serials = np.exp([2j, -1j]), [f"{number:032}" for number in (1, 2, 3)]
    links = [{"device": 0, "delay": 200.3, "offset_hz": 27.0}, {"device": 1, "delay": 77.8}, {}]
    with new_bench() as bench:
        bench.lay_out(8e6, **dict(zip(serials, links, strict=True)))
        bench.open_air(gains, noise_var=1e-6)
        summary = run_rig(bench, USRP_RIG.with_name("hackrf.toml")).summary
    error = summary["policies"]["threshold"]["mse"] / theory_mse(gains, summary["snr_db"])
    return {"loss_db": 10 * np.log10(error), "snr_db": summary["snr_db"], **_pace(summary)}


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
