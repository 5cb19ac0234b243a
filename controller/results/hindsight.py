"""mse_theory for the policies whose perfect knowledge is of all of the run's channel states."""

from __future__ import annotations

import math
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from aircomp_sdr.policies import Policy
from aircomp_sdr.policies.base import Rule
from aircomp_sdr.policies.passes import Scheme

from ..loop.slots import State
from ..loop.sources import HeldSource
from ..storage import replacing, writing
from .scoring import SlotScore, theory_mse
from .tables import SlotRow, read_slots, slots_header

# More states are thinned, so that the solver's time and memory do not grow with the run.
_MAX_STATES = 20_000


class Hindsight:
    """The good slots' true gains wait on disk, so that memory does not grow with the run."""

    def __init__(self, folder: Path, policies: dict[str, Policy], scheme: Scheme) -> None:
        self._folder, self._policies, self._scheme = folder, policies, scheme
        self._waiting = [name for name, policy in policies.items() if policy.needs_distribution]
        self._shape: tuple[int, ...] = ()
        self._slots, self._noise_var, self._symbols = 0, 0.0, 0
        with writing(folder):
            self._spool = tempfile.TemporaryFile(dir=folder, buffering=0)  # noqa: SIM115
            self._later = tempfile.TemporaryFile(dir=folder, buffering=0)  # noqa: SIM115

    def add(self, score: SlotScore) -> None:
        if self._waiting and score.slot.state is State.GOOD:
            gains = np.array([score.true_gains[name][0] for name in self._waiting])
            with writing(self._folder):
                self._spool.write(gains.tobytes())
                # Slots differ in how many later passes they have, so each says that first.
                for later in (score.true_gains[name][1:] for name in self._waiting):
                    self._later.write(bytes([len(later)]) + later.tobytes())
            self._shape, self._slots = gains.shape, self._slots + 1
            self._noise_var += (score.true_noise_var - self._noise_var) / self._slots
            self._symbols = max(self._symbols, score.slot.batch.symbols)

    def rewrite_slots(self, source: HeldSource) -> None:
        """Fill the empty mse_theory columns of the folder's slots.csv."""
        if self._slots:
            with replacing(self._folder / "slots.csv") as stream:
                stream.write(slots_header(list(self._policies)).decode())
                for row in self.with_theory(read_slots(self._folder), source):
                    stream.write(row.line().decode())

    def with_theory(self, rows: Iterable[SlotRow], source: HeldSource) -> Iterator[SlotRow]:
        """The rows of the slots that were added, with mse_theory for every policy."""
        if not self._slots:
            yield from rows
            return
        # [good slots, waiting policies, K, carriers]
        gains = np.memmap(self._spool, float, "r", 0, (self._slots, *self._shape))
        names, rules, remaining = list(self._policies), self._rules(gains), iter(gains)
        self._later.seek(0)
        for row in rows:
            if row.status == "good":
                batch = source.batch(row.slot)
                for name, rule, gain in zip(self._waiting, rules, next(remaining), strict=True):
                    passes = self._with_later_passes(gain)
                    policy, at = self._policies[name], names.index(name)
                    mse = theory_mse(policy, rule, self._scheme, passes, row.true_noise_var, batch)
                    row.policies[at] = row.policies[at]._replace(mse_theory=mse)
            yield row

    def close(self) -> None:
        self._spool.close()
        self._later.close()

    def _rules(self, gains: np.ndarray) -> list[Rule]:
        carriers = min(gains.shape[3], self._symbols)
        states = len(gains) * carriers
        # An odd stride meets every carrier equally often.
        stride = math.ceil(states / _MAX_STATES) | 1
        slot, carrier = np.divmod(np.arange(0, states, stride), carriers)
        noise_var = self._scheme.noise_var(self._noise_var)
        return [
            self._policies[name].reference(gains[slot, index, :, carrier], noise_var)
            for index, name in enumerate(self._waiting)
        ]

    def _with_later_passes(self, first: np.ndarray) -> np.ndarray:
        count = self._later.read(1)[0]
        later = np.frombuffer(self._later.read(count * first.nbytes))
        return np.concatenate([first[None], later.reshape(-1, *first.shape)])
