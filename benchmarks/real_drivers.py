"""examples/rigs/usrp.toml in real time on the real B200 driver, over the stand-in libusb."""

import contextlib
import sys
import tempfile
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))

from hardware.bench import Bench
from hardware.drivers import build_drivers
from hardware.runs import CENTRE, run_usrp_example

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
        run.wait_for_slots(1)
        bench.change(CENTRE, overflow_s=())
        run.wait_for_slots(50)
        bench.overflow(CENTRE)

    with new_bench() as bench:
        return _figures(run_usrp_example(bench, "--snr-db", SNR_DB, meanwhile=upset))


def _figures(outcome):
    summary = outcome.summary
    return {
        "loss_db": outcome.loss_db(SNR_DB),
        "good_slots_share": 1 - summary["slots_lost"] / summary["slots"],
    }
