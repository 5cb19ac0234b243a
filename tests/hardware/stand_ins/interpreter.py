"""GNU Radio's Python with stand-ins where the radios were. It takes a script or `-c CODE`."""

import gc
import runpy
import sys
from pathlib import Path

runpy.run_path(str(Path(__file__).parents[3] / "flowgraphs" / "bootstrap.py"))["load_packages"]()

import gr_uhd  # noqa: E402
import hackrf_pump  # noqa: E402
from gnuradio import gr  # noqa: E402


def start_after_collecting(graph, *options, start=gr.top_block.start):
    """A block that the product does not hold is gone by now, and crashes the process."""
    gc.collect()
    start(graph, *options)


gr_uhd.install()
hackrf_pump.install()
gr.top_block.start = start_after_collecting
del sys.argv[0]
if sys.argv[0] == "-c":
    exec(sys.argv.pop(1), {"__name__": "__main__"})
else:
    runpy.run_path(sys.argv[0], run_name="__main__")
