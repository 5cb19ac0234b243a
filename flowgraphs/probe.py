"""Tries GNU Radio's installation for `aircomp doctor`, and prints the findings as JSON.

It opens no radio and looks for none.
"""

from __future__ import annotations

import ctypes
import json
import os
import platform
from collections.abc import Callable
from pathlib import Path

import numpy as np
import zmq
from gnuradio import gr

from aircomp_sdr.modem.pulse import PULSE_SPAN_SYMBOLS, SAMPLES_PER_SYMBOL, pulse_taps

from .home import writable_home

_SYMBOLS = 1000


class _Through(gr.sync_block):
    """Blocks written in Python are where a mismatched NumPy shows."""

    def __init__(self) -> None:
        super().__init__("Through", [np.complex64], [np.complex64])

    def work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        outputs[0][:] = inputs[0]
        return len(outputs[0])


@writable_home()
def _flowgraph() -> str:
    from gnuradio import blocks
    from gnuradio import filter as gr_filter

    sent = np.exp(1j * np.arange(_SYMBOLS + PULSE_SPAN_SYMBOLS) ** 2)
    impulse = np.eye(SAMPLES_PER_SYMBOL)[0]
    chain = [
        blocks.vector_source_c(np.kron(np.r_[sent, np.zeros(_SYMBOLS)], impulse)),
        gr_filter.fft_filter_ccf(1, pulse_taps()),
        _Through(),
        gr_filter.fir_filter_ccf(SAMPLES_PER_SYMBOL, pulse_taps()),
        blocks.vector_sink_c(),
    ]
    graph = gr.top_block()
    graph.connect(*chain)
    graph.run()
    received = np.array(chain[-1].data())[PULSE_SPAN_SYMBOLS:][:_SYMBOLS]
    error = np.abs(received - sent[:_SYMBOLS]).max()
    if not error < 1e-3:
        raise ArithmeticError(f"symbols came back with an error of {error:.2g}")
    return f"{_SYMBOLS} symbols shaped, filtered and recovered"


def _uhd() -> str:
    from gnuradio import uhd

    return f"UHD {uhd.get_version_string()}"


def _soapy() -> str:
    from gnuradio import soapy

    return str(Path(soapy.__file__).parent)


def _soapy_hackrf() -> str:
    """SoapySDR lists its module files without loading them; gr-soapy does not pass that call on."""
    from gnuradio.soapy import soapy_python

    list_modules = ctypes.CDLL(soapy_python.__file__).SoapySDR_listModules
    list_modules.restype = ctypes.POINTER(ctypes.c_char_p)
    count = ctypes.c_size_t()
    for path in list_modules(ctypes.byref(count))[: count.value]:
        if b"hackrf" in path.rpartition(b"/")[2].lower():
            return os.fsdecode(path)
    raise LookupError("it is not among SoapySDR's modules")


def _attempt(trial: Callable[[], str]) -> tuple[bool, str]:
    try:
        return True, trial()
    except Exception as error:
        return False, str(error)


def main() -> None:
    findings = {
        "gnuradio": gr.version(),
        "prefix": gr.prefix(),
        "python": platform.python_version(),
        "numpy": np.__version__,
        "pyzmq": zmq.__version__,
        "curve": zmq.has("curve"),
        "flowgraph": _attempt(_flowgraph),
        "gr-uhd": _attempt(_uhd),
        "gr-soapy": _attempt(_soapy),
        "SoapyHackRF": _attempt(_soapy_hackrf),
    }
    print(f"\n{json.dumps(findings)}", flush=True)
