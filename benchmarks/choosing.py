"""The table in hardware.md: what each rig gives in each band, on a fast and on a slow host."""

import itertools
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from harness import in_one_process

from aircomp_sdr.errors import AirCompError

SEEDS = range(3)
BANDS_HZ = {"915 MHz": 915e6, "2.45 GHz": 2.45e9, "5.8 GHz": 5.8e9}
MOST_PASSES, GOOD_ENOUGH_DB = 4, 1.0
# A rehearsal, since only there does the wander on a shared clock grow with the carrier.
_USUAL = {"rehearsal": True, "channel": "office", "snr_db": 20, "passes": MOST_PASSES}


def _usrps(radio, device_boards, centre_board):
    """Each letter is a board. Devices that name the same one take its channels in turn."""
    devices = [
        {"args": f"serial={board}", "channel": device_boards[:index].count(board), "gain_db": 40}
        for index, board in enumerate(device_boards)
    ]
    return {"radio": radio, "device": devices, "fc": {"args": f"serial={centre_board}"}}


def _hackrfs(devices):
    *serials, centre = (f"{number:032}" for number in range(1, devices + 2))
    tables = [{"serial": serial, "gain_db": 20} for serial in serials]
    return {"radio": "hackrf", "device": tables, "fc": {"serial": centre}}


_ONE_BOARD, _HACKRFS = _usrps("free-running", "AA", "A"), _hackrfs(4)
_CABLED, _FREE = _usrps("usrp", "ABCD", "E"), _usrps("free-running", "ABCD", "E")
# The slots fill six leads or more, and on USRPs 2.4 s of air, which is seven fades at 915 MHz.
_FAST = {"sync.lead_s": 0.02, "slots": 150}
# A slow host also makes its frames longer, here 20 ms, so its pilots are further apart.
_SLOW = {"sync.lead_s": 0.1, "symbols": 4096, "slots": 36}
_FAST_HACKRF, _SLOW_HACKRF = {"sync.lead_s": 0.2, "slots": 70}, {"sync.lead_s": 0.408, "slots": 70}
_CARRIED = {"channel": "walking"}
ROWS = {
    "One B210": {"Fast": _ONE_BOARD | _FAST, "Slow": _ONE_BOARD | _SLOW},
    "USRPs on one clock": {
        "Fast": _CABLED | _FAST,
        "Slow": _CABLED | _SLOW,
        "Fast, radios carried": _CABLED | _FAST | _CARRIED,
    },
    "USRPs with no shared clock": {
        "Fast": _FREE | _FAST,
        "Slow": _FREE | _SLOW,
        "Fast, radios carried": _FREE | _FAST | _CARRIED,
    },
    "HackRFs on one clock": {"Fast": _HACKRFS | _FAST_HACKRF, "Slow": _HACKRFS | _SLOW_HACKRF},
}


def choosing_a_rig():
    """Prints the table as Markdown, and then how far the seeds lie apart."""
    rows = [(rig, host, row) for rig, hosts in ROWS.items() for host, row in hosts.items()]
    jobs = [
        _USUAL | row | {"frequency_hz": frequency_hz, "seed": seed}
        for (_, _, row), frequency_hz, seed in itertools.product(rows, BANDS_HZ.values(), SEEDS)
    ]
    print(f"| Rig | Host | {' | '.join(BANDS_HZ)} |\n|{'---|' * (2 + len(BANDS_HZ))}")
    deviations_db = []
    with ProcessPoolExecutor() as pool:
        runs = pool.map(_run, jobs)
        for rig, host, _ in rows:
            cells = [list(itertools.islice(runs, len(SEEDS))) for _ in BANDS_HZ]
            print(f"| {rig} | {host} | {' | '.join(map(_cell, cells))} |", flush=True)
            deviations_db += [_deviation_db(cell) for cell in cells if not _failures(cell)]
    return {"median_off_its_mean_db": np.median(deviations_db), "most_db": max(deviations_db)}


def _run(settings):
    """Its summary, or None for a rig that cannot run, which is a result too."""
    try:
        return in_one_process(settings)
    except AirCompError as error:
        print(f"{settings}: {error}", file=sys.stderr)
        return None


def _failures(runs):
    return sum(run is None for run in runs)


def _cell(runs):
    """The error of one pass, and of the fewest passes that are good enough, or else of the most."""
    if _failures(runs):
        return f"Fails on {_failures(runs)} of {len(runs)} seeds"
    errors_db = _errors_db(runs).mean(axis=0).round(1)
    enough = np.flatnonzero(errors_db <= GOOD_ENOUGH_DB)
    passes = 1 + enough[0] if enough.size else MOST_PASSES
    air_time = passes * 2 // runs[0]["values_per_symbol"]
    chosen = f"{errors_db[passes - 1] + 0:.1f} ({air_time}×)"
    text = chosen if passes == 1 else f"{errors_db[0]:.1f}; {passes} passes: {chosen}"
    return text.replace("-", "−")


def _errors_db(runs):
    """[seeds, passes]: `mse` over `mse_paper`."""
    ratios = [np.divide(r["policies"]["threshold"]["mse_by_pass"], r["mse_paper"]) for r in runs]
    return 10 * np.log10(ratios)


def _deviation_db(runs):
    """Of the seed that is furthest from the mean, after any number of passes."""
    errors_db = _errors_db(runs)
    return np.abs(errors_db - errors_db.mean(axis=0)).max()
