"""The simulated channel: which response holds when. Applying it is the job of `Air`."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import ComplexArray, FloatArray
from ..errors import InputError, ProtocolError
from ..limits import MAX_DEVICES
from ..spelling import counted
from ..wire.protocol import Message
from .echoes import ECHO_MODELS, Echoes
from .fading import FADING_MODELS, Fading
from .interference import Interferer
from .paths import Paths
from .trace import Trace

BLOCK_MODELS = (*FADING_MODELS, "awgn")
MAX_DELAY_SAMPLES = 512
_MIN_STEP_SAMPLES = 16  # `Multipath` works out a new filter for each step
_MAX_DOPPLER_CYCLES_PER_SAMPLE = 0.004  # a room's steps are then about that short


@dataclass(frozen=True, kw_only=True, eq=False)
class Channel:
    """Block models and tables are flat, and are told of slots. The rest run on sample time."""

    model: str  # one of BLOCK_MODELS or ECHO_MODELS, "table" or "trace"
    devices: int
    seed: int
    rate_hz: float
    carrier_hz: float
    rician_k_db: float = 0.0
    table: ComplexArray | None = None  # [blocks, K], repeated in a cycle
    trace: Trace | None = None
    echoes: Echoes | None = None  # in place of the echo model's own values
    link_gains_db: tuple[float, ...] = ()  # none, or one for each device
    steps: tuple[tuple[int, int, float], ...] = ()  # (from block, device, gain in dB)
    interferer: Interferer | None = None
    scale: float = 1.0  # multiplies every gain

    def __post_init__(self) -> None:
        models = (*BLOCK_MODELS, *ECHO_MODELS, "table", "trace")
        if self.model not in models:
            raise InputError(f"model is one of {', '.join(models)}")
        for name in "table", "trace":
            if (self.model == name) != (getattr(self, name) is not None):
                raise InputError(f"the model {name} and its array go together")
        if self.model in ECHO_MODELS:
            object.__setattr__(self, "echoes", self.echoes or ECHO_MODELS[self.model])
        elif self.echoes is not None:
            raise InputError(f"only {', '.join(ECHO_MODELS)} have echoes, and not {self.model}")
        self._check_links()
        self._check_against_rate()

    @property
    def by_slot(self) -> bool:
        return self.trace is None and self.echoes is None

    @cached_property
    def varies(self) -> bool:
        source = self.trace or self.echoes
        return self._fading.varies if source is None else source.moves

    @cached_property
    def mean_gain(self) -> float:
        """E|h|² over time, devices and 0.11 to 0.39 of the rate, without the steps."""
        if self.table is not None:
            return float(np.mean(np.abs(self.table * self._amplitudes) ** 2))
        unscaled = 1.0 if self.paths is None else self.paths.mean_gains
        return float(np.mean(unscaled * self._amplitudes**2))

    @cached_property
    def peak_magnitude(self) -> float:
        """A bound on |h| that fading seldom passes, without the steps."""
        if self.table is not None:
            return float(np.abs(self.table * self._amplitudes).max())
        unscaled = self._fading.peak_magnitude if self.paths is None else self.paths.peaks
        return float(np.max(unscaled * self._amplitudes))

    @cached_property
    def paths(self) -> Paths | None:
        """The part of the response that depends on time and frequency, if there is one."""
        if self.echoes is not None:
            return self.echoes.paths(self.devices, self.seed, self.rate_hz, self.carrier_hz)
        return None if self.trace is None else self.trace.paths(self.rate_hz)

    def flat_gains(self, block: int, latest_slot: int = -1) -> ComplexArray:
        """[K]: the rest of the response. A negative block has the steps of `latest_slot`."""
        return self._fading.gains(block, latest_slot) * self._amplitudes

    def response(
        self, block: int, times_samples: ArrayLike, cycles_per_sample: ArrayLike
    ) -> ComplexArray:
        """h as [T, K, F], at the fusion centre's times and at frequencies from the tuned one."""
        unit = self.path_response(times_samples, cycles_per_sample)
        return unit * self.flat_gains(block)[:, None]

    def path_response(self, times_samples: ArrayLike, cycles_per_sample: ArrayLike) -> ComplexArray:
        """`response` without `flat_gains`."""
        times = np.asarray(times_samples, np.float64).ravel()
        frequencies = np.asarray(cycles_per_sample, np.float64).ravel()
        if self.paths is None:
            return np.ones((times.size, self.devices, frequencies.size), np.complex128)
        return self.paths.response(times, frequencies)

    def to_message(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """Its fields and arrays in the channel node's `begin`."""
        plain = "model", "devices", "seed", "rate_hz", "carrier_hz", "rician_k_db"
        fields: dict[str, Any] = {
            **{name: getattr(self, name) for name in plain},
            "link_gains_db": [float(gain_db) for gain_db in self.link_gains_db],
            "steps": [list(step) for step in self.steps],
            "scale": float(self.scale),
            "echoes": self.echoes and asdict(self.echoes),
            "interferer": self.interferer and asdict(self.interferer),
        }
        arrays: dict[str, np.ndarray] = {}
        if self.table is not None:
            arrays["table"] = self.table.astype(np.complex128).ravel()
        if self.trace is not None:
            fields["step_s"] = self.trace.step_s
            arrays["trace"] = self.trace.gains.ravel()
            arrays["delays_s"] = self.trace.delays_s.astype(np.float32).ravel()
        return fields, arrays

    @classmethod
    def from_message(cls, message: Message) -> Channel:
        """Block models need no rate or carrier, and may come without them."""
        given = {"rate_hz": 1.0, "carrier_hz": 1.0} if _is_flat(message) else {}
        given |= {"rician_k_db": 0.0, "scale": 1.0, **message.fields}
        message = Message(message.kind, given, message.arrays)
        fields, table = message.fields, message.arrays.get("table")
        devices = message.integer("devices", 1, MAX_DEVICES)
        try:
            if table is not None and table.size % devices:
                raise InputError(f"table must have {devices} gains in each row")
            return cls(
                model=str(fields.get("model")),
                devices=devices,
                seed=message.integer("seed", 0),
                rate_hz=message.number("rate_hz", 1),
                carrier_hz=message.number("carrier_hz", 1),
                rician_k_db=message.number("rician_k_db", -100, 100),
                table=None if table is None else table.reshape(-1, devices),
                trace=_trace_in(message, devices),
                echoes=_record_in(message, "echoes", Echoes),
                link_gains_db=tuple(map(float, fields.get("link_gains_db", ()))),
                steps=tuple(
                    (int(block), range(devices)[device], float(gain_db))
                    for block, device, gain_db in fields.get("steps", ())
                ),
                interferer=_record_in(message, "interferer", Interferer),
                scale=message.number("scale", 0, 1e300),
            )
        except InputError as error:
            raise ProtocolError(f"{message.kind}: {error}") from None
        except (TypeError, ValueError, IndexError, OverflowError):
            raise ProtocolError(
                f"{message.kind}: link_gains_db is a list of numbers, and each of steps is "
                "[block, device, gain in dB]"
            ) from None

    @cached_property
    def _fading(self) -> Fading:
        model, table = self.model, self.table
        if model not in (*FADING_MODELS, "table"):
            model, table = "table", np.ones((1, self.devices), np.complex128)
        return Fading(model, self.devices, self.seed, self.rician_k_db, table, self.steps)

    @cached_property
    def _amplitudes(self) -> FloatArray:
        gains_db = np.array(self.link_gains_db if len(self.link_gains_db) else [0.0] * self.devices)
        return self.scale * 10 ** (gains_db / 20)

    def _check_links(self) -> None:
        table, gains_db = self.table, self.link_gains_db
        if len(gains_db) not in (0, self.devices) or not all(abs(db) <= 300 for db in gains_db):
            raise InputError(
                f"gains_db needs {self.devices} values from -300 to 300, one for each device"
            )
        if table is not None and not (
            table.shape[1:] == (self.devices,) and table.size and np.isfinite(table).all()
        ):
            raise InputError(f"table must be finite, with shape [blocks, {self.devices}]")
        if self.trace is not None and self.trace.devices != self.devices:
            found = counted(self.trace.devices, "device")
            raise InputError(f"the trace has {found}, not {self.devices}")

    def _check_against_rate(self) -> None:
        longest_s = MAX_DELAY_SAMPLES / self.rate_hz
        limit = f"{longest_s:.3g} s, which is {MAX_DELAY_SAMPLES} samples"
        if self.trace is not None:
            if (delay_s := np.abs(self.trace.delays_s).max()) > longest_s * (1 + 1e-6):
                raise InputError(
                    f"delays_s reaches {delay_s:.3g} s, and the limit is {limit}. "
                    "Check that it is in seconds"
                )
            if self.trace.step_s * self.rate_hz < _MIN_STEP_SAMPLES and self.trace.moves:
                raise InputError(
                    f"step_s = {self.trace.step_s:g} is under {_MIN_STEP_SAMPLES} samples. "
                    "Keep fewer of the trace's steps"
                )
        if self.echoes is not None:
            if (delay_s := self.echoes.taps()[0].max()) > longest_s:
                raise InputError(
                    f"delay_spread_s = {self.echoes.delay_spread_s:g} puts the last echo at "
                    f"{delay_s:.3g} s, and the limit is {limit}"
                )
            doppler_hz = self.echoes.doppler_hz(self.carrier_hz)
            if doppler_hz > (top_hz := _MAX_DOPPLER_CYCLES_PER_SAMPLE * self.rate_hz):
                raise InputError(
                    f"speed_m_s = {self.echoes.speed_m_s:g} is a Doppler shift of "
                    f"{doppler_hz:.0f} Hz, and the limit at this sample rate is {top_hz:.0f} Hz"
                )


def _is_flat(message: Message) -> bool:
    fields = message.fields
    return fields.get("model") not in (*ECHO_MODELS, "trace") and not fields.get("interferer")


def _record_in(message: Message, name: str, kind: type) -> Any:
    values = message.fields.get(name)
    try:
        return None if values is None else kind(**values)
    except TypeError:
        raise InputError(f"{name} is an object of {', '.join(kind.__annotations__)}") from None


def _trace_in(message: Message, devices: int) -> Trace | None:
    gains, delays_s = message.arrays.get("trace"), message.arrays.get("delays_s", np.empty(0))
    if gains is None:
        return None
    paths = delays_s.size // devices
    if not paths or delays_s.size % devices or gains.size % delays_s.size:
        raise InputError("trace is [T, K, L], and needs delays_s as [K, L]")
    step_s = message.number("step_s", 0)
    return Trace(gains.reshape(-1, devices, paths), delays_s.real.reshape(devices, paths), step_s)
