import io
import re
import sys
import zipfile
from unittest import mock

import numpy as np
import pytest

from aircomp_sdr.controller.inputs.trace_file import is_trace, read_trace, write_trace
from aircomp_sdr.errors import InputError
from aircomp_sdr.simulation.channel import Channel
from aircomp_sdr.simulation.trace import Trace
from support import ROOT, shared_data

GAINS = np.arange(24).reshape(4, 2, 3) * (1 + 2j)
GOOD = {"gains": GAINS, "delays_s": [0, -1e-7, 2e-6], "step_s": 0.01}


@pytest.fixture
def npz(tmp_path):
    def save(**arrays):
        np.savez_compressed(
            tmp_path / "a.npz", **{k: v for k, v in arrays.items() if v is not None}
        )
        return tmp_path / "a.npz"

    return save


def test_a_written_trace_reads_back_under_its_own_name(tmp_path):
    write_trace(tmp_path / "hall", Trace(**GOOD))
    trace = read_trace(tmp_path / "hall")
    assert is_trace(tmp_path / "hall")
    np.testing.assert_array_equal(trace.gains, GAINS)
    assert (trace.delays_s.tolist(), trace.step_s) == ([GOOD["delays_s"]] * 2, 0.01)


def test_other_types_and_orders_are_read(npz):
    gains = np.asfortranarray(GAINS.real.astype(">f4"))
    trace = read_trace(npz(gains=gains, delays_s=np.zeros((2, 3), int), step_s=[[2]], note="x"))
    np.testing.assert_array_equal(trace.gains, GAINS.real)
    assert trace.step_s == 2


def test_what_is_meant_as_a_trace(npz, saved, tmp_path):
    assert is_trace(npz(gains=GAINS))
    assert is_trace(npz(h=GAINS, step_s=1))
    assert not is_trace(npz(gains=GAINS[0]))
    assert not is_trace(npz(h=GAINS))
    assert not any(map(is_trace, [saved("1,2\n"), tmp_path, tmp_path / "missing.npz"]))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"gains": None, "h": GAINS}, r"needs gains: complex \[T, K, L\].*'h'"),
        ({"delays_s": None}, r"needs delays_s: real \[L\] or \[K, L\]"),
        ({"step_s": None}, "needs step_s"),
        ({"gains": GAINS[0]}, r"gains has shape \[2, 3\], and must be \[T, K, L\]"),
        ({"gains": GAINS[:0]}, r"gains has shape \[0, 2, 3\]"),
        ({"gains": np.ones((1, 600, 3))}, "600 devices"),
        ({"gains": GAINS.astype(object)}, "gains holds object"),
        ({"gains": np.where(GAINS.real == 7, np.nan, GAINS)}, r"gains\[1, 0, 1\] is not finite"),
        ({"gains": 0 * GAINS}, "every gain is 0"),
        ({"delays_s": np.zeros((3, 2))}, r"delays_s has shape \[3, 2\].*\[3\] or .*\[2, 3\]"),
        ({"delays_s": [0, 1j, 0]}, "delays_s holds complex"),
        ({"delays_s": [0, np.inf, 0]}, r"delays_s\[1\] is not finite"),
        ({"step_s": [1, 2]}, r"step_s has shape \[2\]"),
        ({"step_s": "1 ms"}, "step_s holds"),
        ({"step_s": 0}, "step_s must be"),
        ({"step_s": np.nan}, "step_s must be"),
    ],
)
def test_a_malformed_trace_is_refused_with_its_key_and_shape(npz, change, cause):
    with pytest.raises(InputError, match=f"a.npz: .*{cause}"):
        read_trace(npz(**GOOD | change))


@pytest.mark.parametrize("steps", [10**10, 1000])
def test_a_header_is_not_trusted(npz, steps):
    path, header = npz(**GOOD | {"gains": None}), io.BytesIO()
    claim = {"descr": "<c16", "fortran_order": False, "shape": (steps, 2, 3)}
    np.lib.format.write_array_header_1_0(header, claim)
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("gains.npy", header.getvalue())
    with pytest.raises(InputError, match="cut short"):
        read_trace(path)


def test_a_damaged_file_is_refused(npz, saved):
    with pytest.raises(InputError, match="damaged"):
        read_trace(saved(npz(**GOOD).read_bytes()[:300], name="cut.npz"))


def test_a_measured_trace_passes_through_its_steps():
    trace = read_trace(shared_data("walking_4links.npz"))
    links = Channel(model="trace", trace=trace, devices=4, seed=0, rate_hz=1e6, carrier_hz=915e6)
    response = links.response(0, 1e6 * (10 + 5 * trace.step_s), [0])[0, :, 0]
    np.testing.assert_allclose(response, trace.gains[5].sum(axis=1), atol=1e-9)


@pytest.mark.parametrize("delay_s", [-1, np.nan])
def test_absent_paths_are_ignored_whatever_their_delay(npz, delay_s):
    trace = read_trace(npz(gains=[[[1, 0.3j], [0.8, 0]]], delays_s=[[0, 5e-8], [0, delay_s]]))
    links = Channel(model="trace", trace=trace, devices=2, seed=0, rate_hz=1e7, carrier_hz=915e6)
    np.testing.assert_allclose(links.response(0, 0, [0.5])[0, :, 0], [1.3, 0.8])


def test_the_manuals_lines_turn_sionnas_paths_into_a_trace(tmp_path, monkeypatch):
    """The stand-in has the shapes and the padding of Sionna RT 2.2.0, a large package."""
    a = 1e-4 * np.ones((1, 1, 2, 1, 3, 5), np.complex64) * np.arange(1, 6)
    tau = np.array([[[0, 1e-8, 2e-8], [0, -1, -1]]], np.float32)
    a[0, 0, 1, 0, 1:] = 0
    sionna = mock.Mock(**{"PathSolver.return_value.return_value.cir.return_value": (a, tau)})
    monkeypatch.setitem(sys.modules, "sionna.rt", sionna)
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(
        r"(?s)```python\n(.*?)```", (ROOT / "docs/reference/channels.md").read_text()
    )
    exec(next(block for block in blocks if "sionna" in block), {"scene": None})
    trace = read_trace("city.npz")
    np.testing.assert_allclose(
        trace.gains.sum(axis=2), np.outer(range(1, 6), [3, 1]) / 55**0.5, 1e-5
    )
    assert trace.delays_s.min() == 0
