"""Writing each slot's window as a SigMF capture, with an annotation that says how to read it."""

from __future__ import annotations

import contextlib
import hashlib
import math
from pathlib import Path
from typing import Any

import aircomp_sdr
from aircomp_sdr.errors import AirCompError
from aircomp_sdr.modem import waveform

from ..loop.layout import SILENT_SYMBOLS
from ..results.files import AppendFile
from ..results.scoring import SlotScore
from ..settings.experiment import Experiment
from ..settings.nodes import FC
from ..settings.readings import Readings
from .format import EXTENSION, FORMAT, SAMPLE, STEM, TRUTH, files_of, readings_digest
from .metadata import MetadataFile

_SIGMF_VERSION = "1.2.0"
# The settings that turn a data file into the values sent.
_DATA_KEYS = {"data", "columns", "device_column", "time_column", "encoding", "decimal", "missing"}
_DATA_KEYS |= {"function", "weights", "bins", "sharpness", "symbols"}
_DATA_KEYS |= {"header_line", "where", "sheet", "variable"}
_HALF_BAND_CYCLES_PER_SAMPLE = (1 + waveform.ROLLOFF) / (2 * waveform.SAMPLES_PER_SYMBOL)


class Recorder:
    def __init__(self, folder: Path, experiment: Experiment, readings: Readings | None) -> None:
        self._files = files_of(folder / STEM)
        self._radio = experiment.nodes[FC].radio
        self._header = _header(experiment, readings)
        self._data = AppendFile(self._files.data)
        self._truth = AppendFile(self._files.truth)
        self._metadata: MetadataFile | None = None
        self._checksum = hashlib.sha512()

    def add(self, score: SlotScore) -> None:
        trip = score.record.trip
        raw = trip.capture.answer.arrays["raw"].astype(SAMPLE, copy=False)
        start, truth_start = self._data.size // SAMPLE.itemsize, self._truth.size // TRUTH.itemsize
        # The annotation goes last: a slot that has one is whole in the other files.
        self._data.append(samples := raw.tobytes())
        self._checksum.update(samples)
        self._truth.append(score.target.astype(TRUTH).tobytes())
        # SigMF readers cannot open an empty recording, so until now there is none.
        self._metadata = self._metadata or MetadataFile(self._files.meta, self._header)
        capture = {
            "core:sample_start": start,
            "core:global_index": trip.window_start_samples,
            "core:frequency": self._radio.frequency_hz,
        }
        self._metadata.add("captures", capture)
        annotation = {
            "core:sample_start": start,
            "core:sample_count": raw.size,
            "core:freq_lower_edge": self._band_edge_hz(-1),
            "core:freq_upper_edge": self._band_edge_hz(+1),
            **_describe(score),
            "aircomp:truth_start": truth_start,
        }
        self._metadata.add("annotations", annotation)

    def close(self, complete: bool) -> None:
        self._data.close()
        self._truth.close()
        if self._metadata is None:
            return
        # On a full disk the file stands as it is, which is valid too.
        with contextlib.suppress(AirCompError):
            self._metadata.close({"core:sha512": self._checksum.hexdigest()} if complete else {})

    def _band_edge_hz(self, side: int) -> float:
        cycles = waveform.SUBCARRIER_CYCLES_PER_SAMPLE + side * _HALF_BAND_CYCLES_PER_SAMPLE
        return self._radio.frequency_hz + cycles * self._radio.rate_hz


def _header(experiment: Experiment, readings: Readings | None) -> dict[str, Any]:
    settings, radio, taps = experiment.settings, experiment.nodes[FC].radio, waveform.matched_taps()
    header = {
        "core:datatype": "cf32_le",
        "core:version": _SIGMF_VERSION,
        "core:sample_rate": radio.rate_hz,
        "core:hw": f"{'real' if radio.hardware else 'simulated'} {radio.name} radio",
        "core:recorder": f"aircomp-sdr {aircomp_sdr.__version__}",
        "core:description": "Over-the-air computation: the fusion centre's window of each slot",
        "core:extensions": [EXTENSION],
        "aircomp:format": FORMAT,
        "aircomp:devices": experiment.devices,
        "aircomp:policies": settings.policy,
        "aircomp:samples_per_symbol": waveform.SAMPLES_PER_SYMBOL,
        # Stored, so that a later change of the waveform leaves this recording readable.
        "aircomp:matched_filter": {"re": taps.real.tolist(), "im": taps.imag.tolist()},
    }
    if readings is not None:
        header["aircomp:data"] = settings.model_dump(include=_DATA_KEYS, exclude_none=True)
        header["aircomp:data_sha256"] = readings_digest(readings)
    return header


def _describe(score: SlotScore) -> dict[str, Any]:
    record, frame = score.record, score.record.reception.frame
    layout = frame.layout
    absent = [f"device {k + 1}: absent" for k, active in enumerate(record.active) if not active]
    blocks = [
        {
            "policy": name,
            "at_symbol": SILENT_SYMBOLS + layout.data_at(index),
            "eta": float(decision.eta) if math.isfinite(decision.eta) else None,
            "mse": score.policies[name].mse,
        }
        for index, (name, decision) in enumerate(record.decisions.items())
    ]
    pilots = {"closing": layout.closing_at} if layout.closing else {}
    return {
        "core:label": f"slot {record.block.slot}: {record.status}",
        "aircomp:slot": record.block.slot,
        "aircomp:status": record.status,
        "aircomp:cause": "; ".join(record.causes or absent),
        "aircomp:devices": int(record.active.sum()),
        "aircomp:values": record.block.count,
        "aircomp:scale": float(frame.receive_scale),
        "aircomp:blocks": blocks,
        "aircomp:pilots": [
            {"role": role, "at_symbol": SILENT_SYMBOLS + at, "symbols": layout.pilot_symbols}
            for role, at in (pilots | {"opening": layout.opening_at}).items()
        ],
    }
