"""GNU Radio's Python with stand-ins where the radios were. It takes a script or `-c CODE`."""

import ctypes
import gc
import os
import runpy
import sys
from pathlib import Path

runpy.run_path(str(Path(__file__).parents[3] / "flowgraphs" / "bootstrap.py"))["load_packages"]()

from gnuradio import gr  # noqa: E402


def start_after_collecting(graph, *options, start=gr.top_block.start):
    """A block that the product does not hold is gone by now, and crashes the process."""
    gc.collect()
    start(graph, *options)


# This raises unless the stand-in libusb is loaded, and so has found nothing but loopback.
ctypes.c_int.in_dll(ctypes.CDLL(None), "board_count")
if os.environ.get("STAND_IN_SERIALS"):
    import hackrf_pump

    hackrf_pump.install()
# For a test that would otherwise wait out the product's patience with a board that is at fault.
if os.environ.get("STAND_IN_IMPATIENT"):
    from aircomp_sdr.flowgraphs.radios import drivers, usrp_board

    usrp_board.LOCK_DEADLINE_S, drivers._OPEN_PAUSE_S = 0.1, (0, 0)
gr.top_block.start = start_after_collecting
del sys.argv[0]
if sys.argv[0] == "-c":
    exec(sys.argv.pop(1), {"__name__": "__main__"})
else:
    runpy.run_path(sys.argv[0], run_name="__main__")
