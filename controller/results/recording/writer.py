"""Writing each slot's window as a SigMF capture, with an annotation that says how to read it."""

from __future__ import annotations

import contextlib
import hashlib
import math
from pathlib import Path
from typing import Any

import aircomp_sdr
from aircomp_sdr.errors import AirCompError
from aircomp_sdr.modem import ofdm_grid, pulse
from aircomp_sdr.policies import Policy

from ...loop.slots import Pass
from ...settings.model import Settings
from ...settings.nodes import FC
from ...settings.plan import Plan
from ...settings.readings import DATA_KEYS, Readings
from ...storage import AppendFile
from ..scoring import SlotScore
from .format import FORMAT, SAMPLE, STEM, TRUTH, files_of, readings_digest
from .metadata import MetadataFile

_SIGMF_VERSION = "1.2.0"


class Recorder:
    def __init__(
        self,
        folder: Path,
        settings: Settings,
        plan: Plan,
        policies: dict[str, Policy],
        readings: Readings | None,
    ) -> None:
        self._files = files_of(folder / STEM)
        self._radio = radio = plan.nodes[FC].radio
        self._edges_hz = [radio.frequency_hz + f * radio.rate_hz for f in plan.first_waveform.band]
        plain = plan.passes == 1 and plan.scheme.values_per_symbol == 2
        one_eta = plain and not (plan.ofdm or plan.combines or plan.unbiased)
        one_eta &= not any(policy.takes_turns for policy in policies.values())
        version = 2 if plain else FORMAT
        if one_eta and readings is None:
            version = 1
        self._header = _header(version, settings, plan, readings)
        self._gains = None if one_eta else AppendFile(self._files.gains)
        self._data = AppendFile(self._files.data)
        self._truth = AppendFile(self._files.truth)
        self._metadata: MetadataFile | None = None
        self._checksum = hashlib.sha512()

    def add(self, score: SlotScore) -> None:
        truth_start = self._truth.size // TRUTH.itemsize
        self._truth.append(score.target.astype(TRUTH).tobytes())
        for sent in score.slot.passes:
            self._add_pass(score, sent, truth_start)

    def _add_pass(self, score: SlotScore, sent: Pass, truth_start: int) -> None:
        trip, start = sent.reception.trip, self._data.size // SAMPLE.itemsize
        raw = trip.capture.answer.arrays["raw"].astype(SAMPLE, copy=False)
        # The annotation goes last: a pass that has one is whole in the other files.
        self._data.append(samples := raw.tobytes())
        self._checksum.update(samples)
        # SigMF readers cannot open an empty recording, so until now there is none.
        self._metadata = self._metadata or MetadataFile(self._files.meta, self._header)
        capture = {
            "core:sample_start": start,
            "core:global_index": trip.window.start_samples,
            "core:frequency": self._radio.frequency_hz,
        }
        self._metadata.add("captures", capture)
        annotation = {
            "core:sample_start": start,
            "core:sample_count": raw.size,
            "core:freq_lower_edge": self._edges_hz[0],
            "core:freq_upper_edge": self._edges_hz[1],
            **self._describe(score, sent),
            "aircomp:truth_start": truth_start,
        }
        self._metadata.add("annotations", annotation)

    def close(self, complete: bool) -> None:
        self._data.close()
        self._truth.close()
        if self._gains is not None:
            self._gains.close()
        if self._metadata is None:
            return
        # On a full disk the file stands as it is, which is valid too.
        with contextlib.suppress(AirCompError):
            self._metadata.close({"core:sha512": self._checksum.hexdigest()} if complete else {})

    def _describe(self, score: SlotScore, sent: Pass) -> dict[str, Any]:
        slot, frame = score.slot, sent.frame
        layout, blocks = frame.layout, []
        for name, decision in sent.decisions.items():
            if sent not in (counted := slot.counted(name)):
                continue
            places = [layout.data[span].at for span in sent.spans(name)[slot.present]]
            block = {"policy": name, "at_symbol": places[0], "mse": score.policies[name].mse}
            if self._gains is None:
                eta = float(decision.eta[0])
                block["eta"] = eta if math.isfinite(eta) else None
            else:
                gains = slot.results[name].gains[counted.index(sent)]
                block["gains_start"] = self._gains.size // SAMPLE.itemsize
                if gains.shape[1] > 1:
                    block["turns_at"] = places
                self._gains.append(gains.astype(SAMPLE).tobytes())
            blocks.append(block)
        pilots = {"closing": layout.own_pilot, "opening": layout.next_pilot}
        described = {
            "core:label": f"slot {slot.number}: {slot.state.value}",
            "aircomp:slot": slot.number,
            "aircomp:status": slot.state.value,
            "aircomp:cause": slot.explanation,
            "aircomp:devices": int(slot.present.sum()),
            "aircomp:values": slot.batch.count,
            "aircomp:scale": float(frame.scale.receive),
            "aircomp:blocks": blocks,
            "aircomp:pilots": [
                {"role": role, "at_symbol": span.at, "symbols": span.rows}
                for role, span in pilots.items()
                if span is not None
            ],
        }
        if self._header["aircomp:format"] >= 3:
            described["aircomp:pass"] = slot.passes.index(sent) + 1
            described["aircomp:passes"] = len(slot.passes)
        if "aircomp:ofdm" in self._header:
            described["aircomp:scrambler_row"] = ofdm_grid.scrambler_row(frame.number)
        return described


def _header(
    version: int, settings: Settings, plan: Plan, readings: Readings | None
) -> dict[str, Any]:
    radio, taps = plan.nodes[FC].radio, pulse.matched_taps()
    header: dict[str, Any] = {
        "core:datatype": "cf32_le",
        "core:version": _SIGMF_VERSION,
        "core:sample_rate": radio.rate_hz,
        "core:hw": f"{'real' if radio.hardware else 'simulated'} {radio.name} radio",
        "core:recorder": f"aircomp-sdr {aircomp_sdr.__version__}",
        "core:description": "Over-the-air computation: the fusion centre's window of each slot",
        "core:extensions": [{"name": "aircomp", "version": f"{version}.0.0", "optional": True}],
        "aircomp:format": version,
        "aircomp:devices": plan.devices,
        "aircomp:policies": settings.policy,
    }
    if version >= 3:
        header["aircomp:values_per_symbol"] = plan.scheme.values_per_symbol
    # Stored, so that a later change of the waveform leaves this recording readable.
    if plan.ofdm:
        header["aircomp:ofdm"] = ofdm_grid.DESCRIPTION
    else:
        header["aircomp:samples_per_symbol"] = pulse.SAMPLES_PER_SYMBOL
        header["aircomp:matched_filter"] = {"re": taps.real.tolist(), "im": taps.imag.tolist()}
    if readings is not None:
        header["aircomp:data"] = settings.model_dump(
            include={*DATA_KEYS, "symbols"}, exclude_none=True
        )
        header["aircomp:data_sha256"] = readings_digest(readings)
    return header
