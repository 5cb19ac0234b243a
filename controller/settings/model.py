"""Every setting of an experiment, with its default and range. See docs/reference/settings.md."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PrivateAttr,
    model_validator,
)

from aircomp_sdr.limits import (
    MAX_DEVICES,
    MAX_PASSES,
    MAX_POLICIES,
    MAX_SLOTS,
    MAX_SLOTS_IN_FLIGHT,
    MAX_SYMBOLS,
)
from aircomp_sdr.wire.radio_kinds import KINDS

from .objects import Objects

FORMAT = 3
# What each meant, where there was no choice yet.
EARLIER_FORMATS: dict[str, dict[str, Any]] = {
    "1": {"waveform": "single-carrier", "values_per_symbol": 2},
    "2": {"values_per_symbol": 2},
}
# The channels that have a name. Any other is a file.
PAPER_CHANNELS = ("static", "rayleigh", "rician", "awgn")
ROOM_CHANNELS = ("room", "office", "walking")
CHANNEL_NAMES = (*PAPER_CHANNELS, *ROOM_CHANNELS)


def _listed(value: Any) -> Any:
    """Take one value, or a comma-separated string, for a list."""
    if isinstance(value, str):
        return [part.strip() for part in value.split(",") if part.strip()]
    if hasattr(value, "tolist"):
        value = value.tolist()
    return value if isinstance(value, list | tuple) else [value]


def _not_a_switch(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("must be a number")
    return value


def _text(value: Any) -> Any:
    return str(value) if isinstance(value, Path | int | float) else value


def _folded(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _storable(value: Any) -> Any:
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list | tuple):
        return [_storable(item) for item in value]
    if not isinstance(value, int | float | str) or value != value:
        raise ValueError("should be a number, a text, true or false, or a list of those")
    return value


def _one_two_or_auto(value: Any) -> Any:
    if (text := str(value).strip().lower()) not in ("1", "2", "auto"):
        raise ValueError("should be 1, 2 or auto")
    return text if text == "auto" else int(text)


def _known_radio(name: str) -> str:
    if name not in KINDS:
        raise ValueError(f"should be one of {', '.join(KINDS)}")
    return name


Whole = Annotated[int, BeforeValidator(_not_a_switch)]
Number = Annotated[float, BeforeValidator(_not_a_switch)]
Size = Annotated[Number, Field(ge=0, le=1e9)]
Text = Annotated[str, BeforeValidator(_text)]
Name = Annotated[Text, Field(min_length=1)]
Texts = Annotated[list[Text], BeforeValidator(_listed)]
PerDevice = Annotated[list[Size], BeforeValidator(_listed), Field(min_length=1)]
RadioName = Annotated[str, BeforeValidator(_folded), AfterValidator(_known_radio)]
WaveformName = Annotated[Literal["auto", "single-carrier", "ofdm"], BeforeValidator(_folded)]
Decibels = Annotated[Number, Field(ge=-200, le=200)]


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class SyncSettings(Table):
    timing: bool | None = None
    frequency: bool | None = None
    phase: bool = True
    predict: bool | None = None
    combine: bool | None = None
    correct: bool = True
    drop_interference: bool | None = None
    slots_in_flight: Annotated[Whole, Field(ge=1, le=MAX_SLOTS_IN_FLIGHT)] | None = None
    lead_s: Annotated[Number, Field(gt=0, le=2)] | None = None
    padding_s: Annotated[Number, Field(ge=0, le=0.01)] = 100e-6
    max_time_offset_s: Annotated[Number, Field(gt=0, le=0.55)] | None = None
    max_frequency_offset_hz: Annotated[Number, Field(ge=0, le=100e3)] | None = None


class AirSettings(Table):
    profile: Annotated[str, BeforeValidator(_folded)] | None = None
    delay_spread_s: Annotated[Number, Field(ge=0, le=1e-4)] | None = None
    moving_db: Annotated[Number, Field(ge=-200, le=0)] | None = None
    speed_m_s: Annotated[Number, Field(ge=0, le=1000)] | None = None
    gains_db: Annotated[list[Decibels], BeforeValidator(_listed), Field(min_length=1)] | None = None


class InterfererSettings(Table):
    level_db: Annotated[Number, Field(ge=-30, le=100)] = 30.0
    burst_s: Annotated[Number, Field(ge=1e-4, le=10)] = 0.006
    duty_cycle: Annotated[Number, Field(gt=0, le=1)] = 0.1


class VirtualSettings(Table):
    """Overrides for aircomp_sdr.simulation.profiles.Profile."""

    latency_s: Annotated[Number, Field(ge=0, le=1.5)] | None = None
    max_time_offset_samples: Size | None = None
    max_time_offset_s: Annotated[Number, Field(ge=0, le=0.5)] | None = None
    max_frequency_offset_hz: Size | None = None
    max_clock_offset_ppm: Annotated[Number, Field(ge=0, le=50)] | None = None
    delay_samples: Annotated[Number, Field(ge=-1e6, le=1e6)] | None = None
    frequency_offset_hz: Annotated[Number, Field(ge=-1e5, le=1e5)] | None = None
    phase_wander_deg: Size | None = None
    allan_deviation: Annotated[Number, Field(ge=0, le=1e-6)] | None = None
    converter_bits: Annotated[Whole, Field(ge=2, le=24)] | None = None
    converter_wraps: bool | None = None
    dc_leak_db: Annotated[Number, Field(le=0)] | None = None
    iq_image_db: Annotated[Number, Field(le=0)] | None = None
    dsp_shift_hz: Number | None = None
    slip_samples: Annotated[Whole, Field(ge=-1_000_000, le=1_000_000)] | None = None
    frequency_walk: Annotated[Number, Field(ge=0, le=1e-10)] | None = None
    transmit_droop_db: Annotated[Number, Field(ge=0, le=6)] | None = None
    receive_droop_db: Annotated[Number, Field(ge=0, le=6)] | None = None
    saturation_amplitude: Annotated[Number, Field(ge=0.01, le=1e6)] | None = None
    intermodulation_dbc: Annotated[Number, Field(ge=-300, le=-20)] | None = None
    phase_steps: bool | None = None
    leaks_when_idle: bool | None = None


class NodeSettings(Table):
    radio: RadioName | None = None
    endpoint: str | None = None
    gain_db: Annotated[Number, Field(ge=0, le=102)] | None = None
    max_amplitude: Annotated[Number, Field(gt=0, le=1)] = 0.7
    args: str = ""
    model: str = ""
    serial: str = ""
    channel: Annotated[Whole, Field(ge=0, le=15)] = 0
    antenna: str = ""
    clock_source: Literal["internal", "external", "gpsdo", "mimo"] | None = None
    time_source: Literal["internal", "external", "gpsdo", "mimo"] | None = None
    amplifier: bool = False
    buffers: Annotated[Whole, Field(ge=2, le=64)] | None = None
    virtual: VirtualSettings = VirtualSettings()


class FaultSettings(Table):
    kind: Literal["late", "underflow", "slip", "overflow", "gain-step", "exception"]
    slot: Annotated[Whole, Field(ge=0)]
    device: Annotated[Whole, Field(ge=1)] | None = None  # left out, it is the fusion centre's
    gain_db: Decibels = -6.0


class Settings(Table):
    format: Whole = FORMAT

    devices: Annotated[Whole, Field(ge=1, le=MAX_DEVICES)] | None = None
    snr_db: Annotated[Number, Field(ge=-60, le=200)] = 10.0
    policy: Annotated[Texts, Field(min_length=1, max_length=MAX_POLICIES)] = [
        "threshold",
        "full-power",
        "inversion",
    ]
    policy_parameters: dict[str, Annotated[Any, AfterValidator(_storable)]] = {}
    slots: Annotated[Whole, Field(ge=1, le=MAX_SLOTS)] = 200
    symbols: Annotated[Whole, Field(ge=1, le=MAX_SYMBOLS)] | None = None
    waveform: WaveformName = "auto"
    values_per_symbol: Annotated[Literal["auto", 1, 2], BeforeValidator(_one_two_or_auto)] = "auto"
    passes: Annotated[Whole, Field(ge=1, le=MAX_PASSES)] | None = None
    target_mse: Annotated[Number, Field(gt=0)] | None = None
    unbiased: bool = False
    seed: Annotated[Whole, Field(ge=0, le=2**62)] = 0

    power_budget: PerDevice = [1.0]
    peak_power: PerDevice | None = None
    inversion_threshold: Size = 0.1
    pilot_symbols: Annotated[Whole, Field(ge=1, le=MAX_SYMBOLS)] | None = None
    csi_error_var: Annotated[Number, Field(ge=0, lt=1)] = 0.0

    channel: Name = "rayleigh"
    channel_sheet: Name | None = None
    channel_variable: Name | None = None
    rician_k_db: Annotated[Number, Field(ge=-100, le=100)] = 6.0
    emulate_fading: bool = False

    correlation: Annotated[Number, Field(ge=0, le=1)] = 0.0
    data: Name | None = None
    columns: Texts | None = None
    device_column: Text | None = None
    time_column: Text | None = None
    encoding: str | None = None
    decimal: str | None = None
    missing: Texts = []
    header_line: Annotated[Whole, Field(ge=0, le=100_000)] | None = None
    where: Texts | None = None
    sheet: Name | None = None
    variable: Name | None = None
    function: Name = "mean"
    weights: Annotated[list[Number], BeforeValidator(_listed)] | None = None
    bins: Annotated[list[Number], BeforeValidator(_listed)] | None = None
    sharpness: Number | None = None
    centre: Number | None = None
    scale: Annotated[Number, Field(gt=0)] | None = None

    radio: RadioName = "ideal"
    hardware: bool = False
    rehearsal: bool = False
    frequency_hz: Annotated[Number, Field(ge=1e6, le=7.2e9)] | None = None
    rate_hz: Annotated[Number, Field(ge=1e5, le=20e6, multiple_of=1)] | None = None
    realtime: bool = False
    link_snr_db: Annotated[Number, Field(ge=-100, le=120)] = 55.0
    record: bool = False
    on_device_loss: Literal["stop", "continue"] = "stop"
    processes: Annotated[Whole, Field(ge=0, le=MAX_DEVICES)] | None = None
    keys: Name | None = None
    channel_endpoint: str | None = None

    sync: SyncSettings = SyncSettings()
    air: AirSettings = AirSettings()
    interferer: InterfererSettings | None = None
    virtual: VirtualSettings = VirtualSettings()
    fc: NodeSettings = NodeSettings()
    device: Annotated[list[NodeSettings], Field(max_length=MAX_DEVICES)] = []
    fault: list[FaultSettings] = []

    _objects: Objects = PrivateAttr(default_factory=Objects)

    @property
    def is_rig(self) -> bool:
        """Whether they describe real boards, to be run or to be rehearsed."""
        return self.hardware or self.rehearsal

    @property
    def objects(self) -> Objects:
        """What was given as a Python object. The fields have its name."""
        return self._objects

    def with_objects(self, objects: Objects, **names: Any) -> Settings:
        settings = self.model_copy(update=names)
        settings._objects = objects
        return settings

    @model_validator(mode="before")
    @classmethod
    def _from_earlier_formats(cls, fields: Any) -> Any:
        if isinstance(fields, dict) and (meant := EARLIER_FORMATS.get(str(fields.get("format")))):
            return {**meant, **fields, "format": FORMAT}
        return fields
