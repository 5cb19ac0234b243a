"""One USRP: its gr-uhd blocks, its tuning, its reference and its clock."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from gnuradio import uhd

from aircomp_sdr.errors import InputError, NodeError
from aircomp_sdr.wire.radio_kinds import GainRange
from aircomp_sdr.wire.sockets import CONTROLLER_TIMEOUT_S
from aircomp_sdr.wire.specs import RadioSpec
from aircomp_sdr.wire.usrp_address import (
    ONE_CONNECTOR,
    board_identity,
    format_address,
    is_mini,
    merge_addresses,
    parse_address,
)

from ..blocks.base import shorten_idle_timer
from ..blocks.tags import LENGTH_TAG_NAME, join_time, split_time
from .drivers import open_board

LOCK_DEADLINE_S = 10.0
# gr-uhd's reporting thread can sleep for 0.1 s, and the host adds to that.
REPORT_DELAY_S = 0.5
# Reading the clock is a round trip to the board, during which no Python thread runs.
_CLOCK_CACHE_S = 0.05
# The band starts at 0.09 of the rate, and must stay clear of DC once the error is removed.
_MAX_CARRIER_ERROR_OVER_RATE = 0.05
_RATE_TOLERANCE = 1e-7  # rounding alone: any real difference would drift the slots
_STREAM_SETTLES_S = 0.2
# The default buffer would overflow whenever Python pauses for a few milliseconds.
_RECEIVE_BUFFER_SAMPLES = 1 << 20
# USB transfers of 2,044 samples. UHD's 16 each way last 33 ms at 1 MS/s. Linux allows all
# programs together 16 MB of them, and these take 3.
_RECEIVE_FRAMES, _SEND_FRAMES = 256, 128


class UsrpBoard:
    """It has one sink and one source at most. gr-uhd numbers a block's channels as its ports."""

    def __init__(
        self, specs: Sequence[RadioSpec], transmit: Sequence[int], receive: Sequence[int]
    ) -> None:
        """Opens the board of these nodes. `transmit` and `receive` are its own channel numbers."""
        args = merge_addresses(spec.args for spec in specs)
        self.name = f"the USRP {board_identity(args) or args}"
        self.model = self.serial = ""
        self.sink: Any = None
        self.source: Any = None
        self.transmit_channels = sorted(transmit)
        self.receive_channels = sorted(receive)
        self.busy_until_samples = 0  # the end of the last burst that was queued
        self.on_clock_set: list[Callable[[], None]] = []
        self._spec = specs[0]
        self._reading: tuple[int, float] | None = None
        self._carrier_errors_hz: dict[tuple[bool, int], float] = {}
        self._open(_with_deep_queues(args))
        self._choose_references()

    def configure(self) -> None:
        """Set the rate and tune, once the reference holds."""
        for block, _ in self._blocks():
            block.set_samp_rate(self._spec.rate_hz)
        # This makes UHD's streamers, and moves no samples. A streamer for two channels can change
        # a B2xx's master clock, and that moves the LOs by a hertz, so tuning comes after it.
        for block, _ in self._blocks():
            block.start()
        self._check_rates()
        for block, ports in self._blocks():
            for port in ports:
                self._carrier_errors_hz[block is self.sink, port] = self._tune(block, port)
        self._wait_for_oscillators(LOCK_DEADLINE_S)

    def choose_antenna(self, block: Any, port: int, antenna: str) -> None:
        """An empty name leaves the driver's choice."""
        if antenna:
            if antenna not in block.get_antennas(port):
                raise InputError(self._not_offered("antenna", antenna, block.get_antennas(port)))
            block.set_antenna(antenna, port)

    def reference_locks(self, deadline_s: float) -> bool | None:
        """None if it runs on its own crystal, or has no sensor."""
        source, block = self._spec.clock_source, self._any
        sensor = "mimo_locked" if source == "mimo" else "ref_locked"
        if source == "internal" or sensor not in block.get_mboard_sensor_names(0):
            return None
        return _locks(lambda: block.get_mboard_sensor(sensor, 0), deadline_s)

    def has_gps_fix(self) -> bool | None:
        """None if it uses no GPSDO. `ref_locked` says only that the board follows its own."""
        if "gpsdo" not in (self._spec.clock_source, self._spec.time_source):
            return None
        try:
            return bool(self._any.get_mboard_sensor("gps_locked", 0).to_bool())
        except (RuntimeError, LookupError, ValueError):
            # UHD raises this while the GPSDO sends no sentences.
            return False

    def require_reference(self, deadline_s: float) -> None:
        if self.reference_locks(deadline_s) is False:
            raise NodeError(
                f"{self.name} does not lock to its {self._spec.clock_source} reference; check the "
                '10 MHz cable and its level, or set radio = "free-running"'
            )

    def start_receiving(self) -> None:
        """Samples flow by the time that it returns."""
        command = uhd.stream_cmd(uhd.stream_mode.STREAM_MODE_START_CONTINUOUS)
        # UHD aligns several channels only when they start at a stated time.
        command.stream_now = len(self.receive_channels) == 1
        command.time_spec = self.time_spec(
            self.now_samples() + round(_STREAM_SETTLES_S * self._spec.rate_hz)
        )
        self.source.issue_stream_cmd(command)
        if not command.stream_now:
            time.sleep(_STREAM_SETTLES_S)

    def stop_receiving(self) -> None:
        self.source.issue_stream_cmd(uhd.stream_cmd(uhd.stream_mode.STREAM_MODE_STOP_CONTINUOUS))
        # The next start's time tag must not land on a packet that is still on its way.
        time.sleep(_STREAM_SETTLES_S)

    def carrier_error_hz(self, block: Any, port: int) -> float:
        return self._carrier_errors_hz[block is self.sink, port]

    def check(self) -> None:
        """Again for each session: a cable may have come off since the last."""
        self.require_reference(1.0)
        self._wait_for_oscillators(1.0)

    def now_samples(self) -> int:
        reading = self._reading
        if reading is None or time.monotonic() - reading[1] > _CLOCK_CACHE_S:
            reading = self._reading = self._to_samples(self._any.get_time_now()), time.monotonic()
        return reading[0] + int((time.monotonic() - reading[1]) * self._spec.rate_hz)

    def last_pps_samples(self) -> int:
        return self._to_samples(self._any.get_time_last_pps())

    def set_time(self, time_samples: int) -> None:
        asked_s = time.monotonic()
        self._drain()
        time_samples += round((time.monotonic() - asked_s) * self._spec.rate_hz)
        # Over a MIMO cable the time is the other board's.
        if self._spec.time_source != "mimo":
            self._any.set_time_now(self.time_spec(time_samples))
        self._reading = None

    def arm_pps(self, time_samples: int) -> None:
        self._drain()
        self._any.set_time_next_pps(self.time_spec(time_samples))

    def time_spec(self, time_samples: int) -> Any:
        return uhd.time_spec(*split_time(time_samples, self._spec.rate_hz))

    def _to_samples(self, spec: Any) -> int:
        return join_time(spec.get_full_secs(), spec.get_frac_secs(), self._spec.rate_hz)

    def _drain(self) -> None:
        """A burst left queued while the clock goes back would block the rest, and leave late."""
        if self.busy_until_samples:
            left_s = (self.busy_until_samples - self.now_samples()) / self._spec.rate_hz
            time.sleep(max(min(left_s, CONTROLLER_TIMEOUT_S) + REPORT_DELAY_S, 0))
        self.busy_until_samples = 0
        for forget in self.on_clock_set:
            forget()

    @property
    def _any(self) -> Any:
        return self.source if self.sink is None else self.sink

    def _blocks(self) -> list[tuple[Any, range]]:
        sides = (self.sink, self.transmit_channels), (self.source, self.receive_channels)
        return [(block, range(len(channels))) for block, channels in sides if channels]

    def _open(self, address: str) -> None:
        remedy = "`aircomp doctor --find-radios` lists the boards; one process can use each"
        if self.transmit_channels:
            # After an error the board would otherwise send the rest of the spoilt burst.
            transmit = uhd.stream_args(
                cpu_format="fc32",
                args="underflow_policy=next_burst",
                channels=self.transmit_channels,
            )
            self.sink = open_board(
                lambda: uhd.usrp_sink(address, transmit, LENGTH_TAG_NAME), self.name, remedy
            )
            self._identify(self.sink, self.transmit_channels)
            for port in range(len(self.transmit_channels)):
                self.sink.set_gain(gain_range(self.sink, port).low_db, port)
        if self.receive_channels:
            # A B210 refuses two transmit chains with one receive chain, but runs all four.
            if self.model == "B210" and len(self.transmit_channels) == 2:
                self.receive_channels = sorted({0, 1, *self.receive_channels})
            receive = uhd.stream_args(cpu_format="fc32", args="", channels=self.receive_channels)
            self.source = open_board(
                lambda: uhd.usrp_source(address, receive, False), self.name, remedy
            )
            self._identify(self.source, self.receive_channels)
            shorten_idle_timer(self.source)
            self.source.set_min_output_buffer(_RECEIVE_BUFFER_SAMPLES)

    def _identify(self, block: Any, channels: list[int]) -> None:
        try:
            facts = block.get_usrp_info(len(channels) - 1)
        except (RuntimeError, IndexError) as error:
            raise InputError(f"{self.name} has no channel {channels[-1]} ({error})") from None
        self.model, self.serial = str(facts["mboard_id"]), str(facts["mboard_serial"])

    def _choose_references(self) -> None:
        block, clock, pps = self._any, self._spec.clock_source, self._spec.time_source
        if is_mini(self.model) and clock == pps == "external":
            raise InputError(f"{self.name} is a {self.model}, {ONE_CONNECTOR}")
        self._choose("clock_source", clock, block.get_clock_sources(0), block.set_clock_source)
        # An N2xx's name for having no time source.
        offered = block.get_time_sources(0)
        pps = "none" if pps == "internal" and pps not in offered else pps
        self._choose("time_source", pps, offered, block.set_time_source)

    def _choose(
        self, key: str, value: str, offered: list[str], apply: Callable[[str, int], None]
    ) -> None:
        if value not in offered:
            raise InputError(self._not_offered(key, value, offered))
        # A B210 offers "gpsdo" whether or not it has one.
        try:
            apply(value, 0)
        except RuntimeError as error:
            raise InputError(f"{key} = {value!r}: {self.name} refuses it ({error})") from None

    def _not_offered(self, key: str, value: str, offered: list[str]) -> str:
        return f"{key} = {value!r}: {self.name} offers {', '.join(offered)}"

    def _check_rates(self) -> None:
        for block, _ in self._blocks():
            rate_hz = block.get_samp_rate()
            if not math.isclose(rate_hz, self._spec.rate_hz, rel_tol=_RATE_TOLERANCE):
                raise InputError(
                    f"{self.name} turned rate_hz = {self._spec.rate_hz:.0f} into {rate_hz:.2f}; "
                    "choose a rate that is its master clock over an even number"
                )

    def _tune(self, block: Any, port: int) -> float:
        """The NCO returns to zero phase with each burst, so it gets no share of the tuning."""
        wanted_hz, manual = self._spec.frequency_hz, uhd.tune_request.POLICY_MANUAL
        request = uhd.tune_request(
            wanted_hz, rf_freq_policy=manual, rf_freq=wanted_hz, dsp_freq_policy=manual, dsp_freq=0
        )
        reached_hz = float(block.set_center_freq(request, port).actual_rf_freq)
        if abs(reached_hz - wanted_hz) > _MAX_CARRIER_ERROR_OVER_RATE * self._spec.rate_hz:
            raise InputError(
                f"frequency_hz = {wanted_hz:.0f} is out of reach of {self.name}, "
                f"which tuned to {reached_hz:.0f}"
            )
        return reached_hz - wanted_hz

    def _wait_for_oscillators(self, deadline_s: float) -> None:
        for block, ports in self._blocks():
            for port in ports:
                read = partial(block.get_sensor, "lo_locked", port)
                if "lo_locked" in block.get_sensor_names(port) and not _locks(read, deadline_s):
                    raise NodeError(
                        f"the LO of {self.name} does not lock at {self._spec.frequency_hz:.0f} Hz"
                    )


def _with_deep_queues(args: str) -> str:
    """Only for what may be a USB board: the others size their queues by their links."""
    address = parse_address(args)
    elsewhere = any(key.startswith(("addr", "mgmt_addr", "resource")) for key in address)
    if elsewhere or address.get("type", "b200") != "b200":
        return args
    frames = {"num_recv_frames": str(_RECEIVE_FRAMES), "num_send_frames": str(_SEND_FRAMES)}
    return format_address(frames | address)


def gain_range(block: Any, port: int) -> GainRange:
    gains = block.get_gain_range(port)
    return GainRange(gains.start(), gains.stop(), gains.step() or 1.0)


def _locks(read_sensor: Callable[[], Any], deadline_s: float) -> bool:
    end_s = time.monotonic() + deadline_s
    # bool() of a sensor is True whatever it reads.
    while not read_sensor().to_bool():
        if time.monotonic() > end_s:
            return False
        time.sleep(0.05)
    return True
