"""A run folder, as tables and arrays."""

from __future__ import annotations

import io
import math
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from aircomp_sdr.arrays import ComplexArray, FloatArray

from ..results.recording.format import STEM, files_of
from ..results.recording.reader import Recording, ReplayedSlot
from ..results.report.standings import heading, standings, too_short
from ..results.summary import read_summary
from ..storage import reading
from .notebook import as_html

_FIGURES = ("mse_predicted", "mse_theory", "loss_db")
_DATA_FIGURES = ("rms_error", "rms_error_without_air")


class RunResult:
    """What `run` and `load_run` return. In a notebook it shows its table and plots.

    Each table is read from the folder when it is first used. What a run did not keep is None.
    Errors, powers and η are in the paper's normalised units, in which a value has variance 1.

    Attributes:
        folder: The run folder.
        summary: `summary.json`, as a dict.

    Example:
        >>> from aircomp_sdr.controller import load_run
        >>> result = load_run("first")  # from the example of `run`
        >>> result.powers["threshold"].shape, result.eta["threshold"].shape
        ((10, 2), (10,))
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder.absolute()
        self.summary: dict[str, Any] = read_summary(folder)

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each policy, smallest error first, with the MSE's 95% interval.

        `budget_share` is the largest share of its budget that any device spent.
        """
        rows = {}
        for standing in standings(self.summary):
            scores = standing.scores
            low, high = scores["mse_interval"] or (None, None)
            figures = {"mse": scores["mse"], "mse_low": low, "mse_high": high}
            figures |= {key: scores[key] for key in _FIGURES}
            figures |= {key: scores[key] for key in _DATA_FIGURES if key in scores}
            rows[standing.policy] = {
                **{key: np.nan if value is None else value for key, value in figures.items()},
                "budget_share": standing.budget_share,
                "over_budget": bool(scores["over_budget"]),
            }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("policy")

    @cached_property
    def slots(self) -> pd.DataFrame:
        """`slots.csv`: a row for each slot, with its `status` and columns such as `mse:POLICY`."""
        table = self._read("slots.csv", nrows=self.summary["slots"], dtype={"cause": str})
        return table.fillna({"cause": ""})

    @cached_property
    def passes(self) -> pd.DataFrame | None:
        """`passes.csv`: each policy's `mse` after each pass of each slot, if there are several."""
        if self.summary["passes"] == 1:
            return None
        table = self._read("passes.csv", dtype={"cause": str, "policy": str})
        return table.fillna({"cause": ""})

    @cached_property
    def devices(self) -> pd.DataFrame:
        """`devices.csv`: a row for each slot and device, with its gain and `power:POLICY`."""
        return self._read("devices.csv", nrows=self.summary["slots"] * self.summary["devices"])

    @cached_property
    def carriers(self) -> pd.DataFrame | None:
        """`carriers.csv`, with OFDM: a sample of gains, powers and η, by the subcarriers' Hz."""
        if not (self.folder / "carriers.csv").exists():
            return None
        table = self._read("carriers.csv", dtype={"device": "Int64"})
        return table.rename(columns={name: float(name) for name in table.columns[3:]})

    @cached_property
    def estimates(self) -> pd.DataFrame | None:
        """The column `truth`, and one for each policy with what the fusion centre made of it.

        With data, these are all results, in the data's units. Otherwise they are the normalised
        averages of the good slots: all of them with `record=True`, or else a sample of about 400.
        """
        if self.summary["data"]:
            return self._read("estimates.csv") if (self.folder / "estimates.csv").exists() else None
        good = [slot for slot in self._recorded or () if slot.status == "good"]
        if not good:
            return self._read("trace.csv")
        columns = [np.hstack([slot.truth for slot in good])]
        columns += [np.hstack([slot.means[name] for slot in good]) for name in self._policies]
        return pd.DataFrame(np.array(columns, float).T, columns=["truth", *self._policies])

    @cached_property
    def powers(self) -> dict[str, FloatArray]:
        """For each policy, the mean power that each device sent in each slot, [slots, K]."""
        shape = -1, self.summary["devices"]
        return {
            n: self.devices[f"power:{n}"].to_numpy(float).reshape(shape) for n in self._policies
        }

    @cached_property
    def eta(self) -> dict[str, FloatArray]:
        """For each policy, η as [slots]. With OFDM it is the harmonic mean over the subcarriers."""
        return {name: self.slots[f"eta:{name}"].to_numpy(float) for name in self._policies}

    @cached_property
    def symbols(self) -> dict[str, ComplexArray] | None:
        """With `record=True`: for each policy, the symbols as received, [slots, symbols].

        They are not yet divided by K√η. For `turns` they are [slots, K, symbols]. NaN stands for
        a lost slot, and fills a short one; so it does for `turns` when a device is absent.
        """
        if (slots := self._recorded) is None:
            return None
        return {name: self._symbols_of(name, slots) for name in self._policies}

    def report(self) -> Path:
        """Write `report.html` and its plots into the folder, and return the page's path."""
        from ..results.report.pages import write_report  # Matplotlib is slow to load

        return write_report(self.folder)

    def __repr__(self) -> str:
        return f"{self._heading}\n{self.table.to_string(float_format='{:.4g}'.format)}"

    def _repr_html_(self) -> str:
        from ..results.report.pages import main_plots

        plots = {plot.title: plot.png for plot in main_plots(self.summary)}
        return as_html(self._heading, self.table.reset_index(), self.summary["warnings"], plots)

    @property
    def _heading(self) -> str:
        return " ".join(filter(None, [heading(self.summary), too_short(self.summary)]))

    @property
    def _policies(self) -> list[str]:
        return list(self.summary["policies"])

    @cached_property
    def _recorded(self) -> list[ReplayedSlot] | None:
        if not files_of(self.folder / STEM).meta.exists():
            return None
        # A run that was killed may have recorded one slot more than it scored.
        return list(Recording(self.folder).slots())[: self.summary["slots"]]

    def _symbols_of(self, policy: str, slots: list[ReplayedSlot]) -> ComplexArray:
        in_turn = self.summary["policies"][policy]["takes_turns"]
        spans = self.summary["devices"] if in_turn else 1
        per_symbol = self.summary["values_per_symbol"]
        longest = max((math.ceil(slot.truth.size / per_symbol) for slot in slots), default=0)
        symbols = np.full((len(slots), spans, longest), np.nan, complex)
        for row, slot in zip(symbols, slots, strict=True):
            if len(received := slot.symbols.get(policy, np.empty(0))) == spans:
                row[:, : received.shape[1]] = received
        return symbols if in_turn else symbols[:, 0]

    def _read(self, name: str, **options: Any) -> pd.DataFrame:
        path = self.folder / name
        with reading(path):
            content = path.read_bytes()
            # A power cut may have left the last line unfinished.
            whole = io.BytesIO(content[: content.rfind(b"\n") + 1])
            return pd.read_csv(whole, encoding_errors="replace", **options)
