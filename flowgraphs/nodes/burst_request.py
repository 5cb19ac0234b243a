"""A `burst` request's payload, checked so that no field of it can break the flowgraph."""

from __future__ import annotations

import numpy as np

from aircomp_sdr.errors import ProtocolError
from aircomp_sdr.limits import MAX_BURST_SYMBOLS
from aircomp_sdr.modem import ofdm_grid
from aircomp_sdr.modem.pilots import PilotBook, preamble
from aircomp_sdr.modem.pulse import PULSE_SPAN_SYMBOLS, SAMPLES_PER_SYMBOL
from aircomp_sdr.modem.waveform import modulate
from aircomp_sdr.wire.protocol import Message

from ..blocks.payloads import OfdmRows, Part, Pulses, data_rows, on_data_bins

_MAX_WEIGHT = 1e12  # a weight times a fade must stay well within single precision
_MAX_BURST_SAMPLES = MAX_BURST_SYMBOLS * SAMPLES_PER_SYMBOL


class BurstReader:
    def __init__(self, device: int, devices: int, pilot_symbols: int) -> None:
        self._device = device
        self._least_pilot_rows = ofdm_grid.least_pilot_rows(devices)
        pilot = PilotBook(devices, pilot_symbols).pilot(device)
        self._sequences = {"pilot": pilot, "preamble": preamble(device)}

    def pulses(self, message: Message) -> Pulses:
        rows = message.integer("symbols", PULSE_SPAN_SYMBOLS + 1, MAX_BURST_SYMBOLS)
        contents = dict(self._sequences)
        if (symbols := _symbols(message)) is not None:
            contents["values"] = symbols
        # The zeros at the end flush the pulse shaper.
        return Pulses(rows, _parts(message, contents, rows - PULSE_SPAN_SYMBOLS))

    def ofdm(self, message: Message) -> OfdmRows:
        padding = message.integer("padding", 0, _MAX_BURST_SAMPLES // 4)
        most_rows = (_MAX_BURST_SAMPLES - 2 * padding) // ofdm_grid.ROW_SAMPLES - 1
        rows = message.integer("symbols", 1, most_rows)
        pilot_rows = message.integer("pilot_rows", self._least_pilot_rows, rows)
        contents = {"pilot": ofdm_grid.pilot_rows(self._device, pilot_rows)}
        if (symbols := _symbols(message)) is not None:
            contents["values"] = data_rows(symbols)
        parts = _parts(message, contents, rows)
        data = [n for n, part in enumerate(parts) if part.content is not contents["pilot"]]
        weights = on_data_bins(_rows(message, "weights", len(data), ofdm_grid.CARRIERS))
        for n, by_bin in zip(data, weights, strict=True):
            parts[n] = parts[n]._replace(weight=parts[n].weight * by_bin)
        if "fades" in message.arrays:
            fades = _rows(message, "fades", len(parts), ofdm_grid.BINS)
            parts = [p._replace(fade=p.fade * fade) for p, fade in zip(parts, fades, strict=True)]
        return OfdmRows(rows, parts, padding, message.integer("scrambler", 0, 2**31))


def _symbols(message: Message) -> np.ndarray | None:
    values = message.arrays.get("values")
    if values is None:
        return None
    if values.dtype != np.float32 or values.size % 2 or not np.isfinite(values).all():
        raise ProtocolError("burst: values must be an even number of finite f4")
    return modulate(values)


def _rows(message: Message, name: str, rows: int, width: int) -> np.ndarray:
    array = message.arrays.get(name, np.empty(0, np.complex64))
    if array.dtype != np.complex64 or array.size != rows * width:
        raise ProtocolError(f"burst: {name} must be {rows} times {width} of c8")
    if not np.abs(array).max(initial=0) <= _MAX_WEIGHT:
        raise ProtocolError(f"burst: {name} must be finite and at most {_MAX_WEIGHT:g}")
    return array.reshape(rows, width)


def _parts(message: Message, contents: dict[str, np.ndarray], rows: int) -> list[Part]:
    entries = message.fields.get("parts")
    if not isinstance(entries, list):
        raise ProtocolError("burst: parts must be a list")
    parts = []
    for entry in entries:
        try:
            name, at, weight_re, weight_im, fade_re, fade_im = entry
            weight, fade = complex(weight_re, weight_im), complex(fade_re, fade_im)
            parts.append(Part(at, contents[name], weight, fade))
        except (TypeError, ValueError, KeyError, OverflowError):
            raise ProtocolError(
                "burst: a part is [content, at_symbol, weight re, im, fade re, im]"
            ) from None
        if type(at) is not int or not 0 <= at <= rows - len(contents[name]):
            raise ProtocolError("burst: a part does not fit in the burst")
        if max(abs(weight), abs(fade)) > _MAX_WEIGHT:
            raise ProtocolError(f"burst: a weight is above {_MAX_WEIGHT:g}")
    return parts
