"""mse_theory for the policies whose perfect knowledge is of all of the run's channel states."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from aircomp_sdr.arrays import FloatArray
from aircomp_sdr.policies import Policy

from ..loop.sources import Source
from .files import replacing
from .scoring import theory_mse
from .tables import DEVICE_COLUMNS, SlotRow, read_devices, read_slots, slots_header

_MAX_STATES = 20_000
_TRUE_GAIN = DEVICE_COLUMNS.index("true_gain")


def fill_in_theory(folder: Path, policies: dict[str, Policy], source: Source) -> None:
    """Rewrite slots.csv with the missing mse_theory columns filled."""
    if not any(policy.needs_distribution for policy in policies.values()):
        return
    devices = len(source.second_moments)
    good = sum(row.status == "good" for row in read_slots(folder))
    if not good:
        return
    stride = -(-good // _MAX_STATES)
    good_rows = (pair for pair in _rows(folder, devices) if pair[0].status == "good")
    sample = [(r.true_noise_var, g) for n, (r, g) in enumerate(good_rows) if n % stride == 0]
    noise_var = float(np.mean([noise for noise, _ in sample]))
    gains = np.array([gain for _, gain in sample])
    rules = {
        index: policy.reference(gains, noise_var)
        for index, policy in enumerate(policies.values())
        if policy.needs_distribution
    }
    with replacing(folder / "slots.csv") as stream:
        stream.write(slots_header(list(policies)).decode())
        for row, gain in _rows(folder, devices):
            if row.status == "good":
                block = source.block(row.slot)
                for index, rule in rules.items():
                    mse = theory_mse(rule, gain, row.true_noise_var, block)
                    row.policies[index] = row.policies[index]._replace(mse_theory=mse)
            stream.write(row.line().decode())


def _rows(folder: Path, devices: int) -> Iterator[tuple[SlotRow, FloatArray]]:
    for row, table in zip(read_slots(folder), read_devices(folder, devices), strict=False):
        yield row, table[:, _TRUE_GAIN].copy()
