"""`scripts/bench [NAME ...]` runs benchmarks or their groups; with no name, all but `long`."""

import multiprocessing
import os
import sys
from concurrent.futures import ProcessPoolExecutor

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import accuracy
import ageing
import averaging
import choosing
import collecting
import intervals
import kills
import last_release
import real_air
import real_drivers
import scale
import solvers
import speed

GROUPS = {
    "solvers": [solvers.static_against_sort, solvers.fading_against_cvxpy, solvers.fading_memory],
    "speed": [
        speed.against_open_loop,
        speed.ofdm_against_single_carrier,
        speed.realtime,
        speed.realtime_with_a_busy_core,
    ],
    "scale": [scale.two_hundred_devices, scale.ten_times_the_slots, scale.ten_times_the_rows],
    "averaging": [averaging.a_million_parameters],
    "collecting": [
        collecting.collect_in_an_office,
        collecting.collect_free_running,
        collecting.collect_a_million,
        collecting.collect_traffic,
    ],
    "accuracy": [
        accuracy.threshold_loss,
        accuracy.learning_policies,
        accuracy.gains_over_threshold,
    ],
    "air": [real_air.real_air_table, real_air.regularized_in_real_air, real_air.another_trace],
    "ageing": [ageing.beating_the_lead, ageing.asking_for_an_accuracy, ageing.the_cost_of_a_pass],
    "choosing": [choosing.choosing_a_rig],
    "release": [
        last_release.air_against_the_last_release,
        last_release.speed_against_the_last_release,
    ],
    "drivers": [
        real_drivers.b200_driver,
        real_drivers.b200_driver_upset,
        real_drivers.b200_one_board,
        real_drivers.b200_free_running,
        real_drivers.hackrf_driver,
        real_drivers.sounding_on_the_drivers,
    ],
    "long": [
        kills.killed_devices,
        scale.soak,
        scale.starts_and_stops,
        intervals.intervals_that_hold,
        collecting.flower_example,
    ],
}
CHOICES = GROUPS | {one.__name__: [one] for group in GROUPS.values() for one in group}


def run_alone(benchmark):
    """In a process of its own, so that one benchmark's memory is not counted to the next."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        return pool.submit(benchmark).result()


names = sys.argv[1:] or [name for name in GROUPS if name != "long"]
if not set(names) <= set(CHOICES):
    sys.exit(f"{__doc__}\nNames: {', '.join(CHOICES)}")
for benchmark in (one for name in names for one in CHOICES[name]):
    print(benchmark.__name__, flush=True)
    for figure, value in run_alone(benchmark).items():
        print(
            f"  {figure:36} {value:.6g}" if value >= 1000 else f"  {figure:36} {value:.3g}",
            flush=True,
        )
