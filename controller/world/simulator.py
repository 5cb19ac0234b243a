"""The controller's dealings with the simulator. `Truth` goes to scoring and nowhere else."""

from __future__ import annotations

import time
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from aircomp_sdr.arrays import ComplexArray, FloatArray
from aircomp_sdr.simulation.channel import Channel
from aircomp_sdr.simulation.impairments import droop_response

from ..loop.exchange import Notice
from ..network.control import Connection, Control, Request
from ..settings.nodes import FC
from ..settings.plan import Plan
from .playback import Playback
from .world import World, at_levels, levelled

# At a virtual receiver's top gain, this leaves the noise 15 dB under full scale.
_RIG_NOISE_DB = -55.0


@dataclass(frozen=True)
class Truth:
    """From a symbol at a device's converter to one at the fusion centre's."""

    response: ComplexArray  # [data spans or 1, K, the waveform's frequencies]
    noise_var: float  # the mean over the carriers
    noise_shape: FloatArray  # the receiver's filter shapes it; [carriers], of mean square 1


class Emulator:
    """The fades that the devices apply to their own samples. The loop passes them on unread."""

    def __init__(self, channel: Channel, playback: Playback) -> None:
        self._channel, self._playback = levelled(channel), playback

    def __call__(
        self, slot: int, times_samples: FloatArray, frequencies: FloatArray, warm_up: bool
    ) -> ComplexArray:
        # No policy may see a file's later rows before their slots.
        block = 0 if warm_up and self._channel.table is not None else slot
        self._playback.watch([] if warm_up else times_samples.tolist())
        times_samples = times_samples - self._playback.shift_samples
        return self._channel.response(block, times_samples, frequencies)


class Simulator:
    """Sets up the virtual radios and the channel, and tells the channel of each frame."""

    def __init__(self, world: World, plan: Plan, scored: bool, playback: Playback) -> None:
        """Unless the slots are `scored`, no truth is asked for or kept."""
        self._scored, self._playback = scored, playback
        self.channel_endpoint = world.channel_endpoint
        self._world = world
        self._epoch_s = None if plan.lockstep else time.monotonic()
        self._air, self._noise_var = world.channel, plan.nominal_noise_var
        if plan.converters:
            # The link is fixed, as a room's is. The controller must back off to reach snr_db.
            self._air, self._noise_var = levelled(self._air), 10 ** (-world.link_snr_db / 10)
        if world.emulated:
            scale = 1.0 if plan.converters else plan.link_gain**0.5
            flat: dict[str, Any] = {"table": None, "trace": None, "echoes": None}
            self._air = replace(
                self._air, model="awgn", link_gains_db=(), steps=(), scale=scale, **flat
            )
        if world.transmit_levels_db is not None:
            # A weak link is a weak signal, which the fusion centre's gain can make up for.
            self._noise_var = 10 ** (_RIG_NOISE_DB / 10)
            levels_db = world.transmit_levels_db + world.link_snr_db + _RIG_NOISE_DB
            self._air = at_levels(self._air, levels_db)
        self._frequencies = frequencies = plan.first_waveform.frequencies
        receiver = droop_response(world.profiles[FC], False, frequencies)
        shape = np.abs(plan.first_waveform.gains_of(receiver + 0j))
        self._noise_gain = float(np.mean(shape**2))
        self._noise_shape = shape / self._noise_gain**0.5
        self._filters = world.filters(frequencies)
        self._truths: dict[int, Request] = {}

    def attach(self, control: Control, channel: Connection, air_endpoint: str) -> None:
        self._control, self._channel, self._air_endpoint = control, channel, air_endpoint

    def begin_channel(self) -> Request:
        fields, arrays = self._air.to_message()
        fields |= {"air": self._air_endpoint, "noise_var": self._noise_var}
        return self._control.begin(self._channel, fields, arrays)

    def radio_orders(self, index: int) -> dict[str, Any]:
        owners = self._world.clock_owners
        return {
            "clock_owners": owners and owners[index],
            "air": self._air_endpoint,
            "device": index,
            "seed": self._world.channel.seed,
            "profile": asdict(self._world.profiles[index]),
            "faults": self._world.faults[index],
            "epoch_s": self._epoch_s,
            "real_latency": True,
        }

    def announce(self, frame: int, devices: list[int], notice: Notice) -> None:
        fields: dict[str, Any] = {
            "frame": frame,
            # In real time the air waits for nobody.
            "devices": devices if self._epoch_s is None else [],
            "block": notice.block,
            "next_block": notice.next_block,
            "switch": notice.switch_samples,
            "warm_up": notice.warm_up,
            "shift": self._playback.shift_samples,
        }
        self._playback.watch(notice.data_times_samples)
        arrays = {}
        scored = self._scored and bool(notice.data_times_samples)
        if scored and not self._air.by_slot:
            fields["times"] = list(notice.data_times_samples)
            arrays["frequencies"] = self._frequencies.astype(np.float32)
        request = self._control.send(self._channel, "plan", fields, arrays)
        if scored:
            self._truths[frame] = request

    def drop(self, device: int) -> None:
        self._control.send(self._channel, "drop", {"device": device})

    def truth(self, frame: int) -> Truth:
        """The links at the moments that the frame's data crossed them, radio filters included."""
        request = self._truths.pop(frame)
        self._control.wait([request])
        arrays = request.answer.arrays
        if "response" in arrays:
            response = arrays["response"].reshape(-1, *self._filters.shape)
        else:
            response = arrays["gains"][None, :, None]
        noise_var = request.answer.number("noise_var") * self._noise_gain
        return Truth(response * self._filters, noise_var, self._noise_shape)
