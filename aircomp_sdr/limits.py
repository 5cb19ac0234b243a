"""Sizes above which input is refused before any work starts. See docs/reference/settings.md."""

MAX_DEVICES = 512
MAX_SYMBOLS = 65_536
MAX_SYMBOLS_OF_ALL_DEVICES = 1 << 23  # devices × symbols, which sets the memory of a run
MAX_SLOTS = 100_000_000
MAX_POLICIES = 16
MAX_PASSES = 32
MAX_SLOTS_IN_FLIGHT = 128
MAX_BURST_SYMBOLS = 1 << 19
MAX_WINDOW_SAMPLES = 24_000_000
MAX_MESSAGE_BYTES = 256 << 20
MAX_HEADER_BYTES = 64 << 10
MAX_TABLE_BYTES = 1 << 30
MAX_EXPERIMENT_BYTES = 1 << 20
DEFAULT_PEAK_OVER_BUDGET = 16.0  # four times the amplitude, or two of a converter's bits
# What a device's node holds for `collect`.
MAX_SUBMISSIONS = 64
DEFAULT_HOLD_MB = 1000.0
