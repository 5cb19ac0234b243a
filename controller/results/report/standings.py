"""The policies of one run or of several, as they are named and ranked."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import PurePath

from aircomp_sdr.spelling import counted

from ..summary import Summary
from .conditions import phrase


@dataclass(frozen=True)
class Standing:
    policy: str  # as typed
    label: str
    column: int  # its place among the run's policies, and so in the tables
    scores: Summary
    rank: int | None  # None if it overspent or was never scored
    behind_db: float | None  # against the best policy that kept to its budget
    budget_share: float  # of the device that came closest to its budget
    run: str = ""


def standings(summary: Summary, run: str = "") -> list[Standing]:
    """Smallest error first. A policy that overspends is neither ranked nor the yardstick."""
    policies = summary["policies"]
    names = list(policies)
    labels = short_names(names)
    ordered = sorted(names, key=lambda name: (policies[name]["mse"] is None, policies[name]["mse"]))
    fair = [n for n in ordered if policies[n]["mse"] is not None and not policies[n]["over_budget"]]
    best = policies[fair[0]]["mse"] if fair else None
    result = []
    for name in ordered:
        scores, column = policies[name], names.index(name)
        limits = zip(scores["power_used"], summary["power_budget"], scores["budgeted"], strict=True)
        result.append(
            Standing(
                name,
                labels[column],
                column,
                scores,
                fair.index(name) + 1 if name in fair else None,
                10 * math.log10(scores["mse"] / best) if scores["mse"] and best else None,
                max((used / limit for used, limit, kept in limits if limit and kept), default=0),
                run,
            )
        )
    return result


def error_shares(scores: Summary) -> dict[str, float]:
    """Each cause's share of a policy's error. A run of format 1 knows only three."""
    parts = scores["error_split"]
    parts = parts or {
        part: scores[f"mse_{part}"] or 0 for part in ("noise", "misalignment", "rest")
    }
    total = sum(parts.values())
    return {part: size / total for part, size in parts.items()} if total else {}


def pace(summary: Summary) -> str | None:
    if summary["values_per_s"] is None:
        return None
    return (
        f"{summary['values_per_s']:,.0f} averages a second for each policy, with data on the air "
        f"{summary['data_share']:.0%} of the time."
    )


def short_names(paths: Sequence[str]) -> list[str]:
    """As few of each path's last parts as tell them all apart."""
    parts = [PurePath(path).parts for path in paths]
    for kept in range(1, max(map(len, parts)) + 1):
        names = [str(PurePath(*part[-kept:])) for part in parts]
        if len(set(names)) == len(names):
            return names
    return list(paths)


def heading(summary: Summary) -> str:
    ending = "" if summary["status"] == "complete" else f"; run {summary['status']}"
    return f"{medium(summary)}. {conditions(summary)}{ending}."


def conditions(summary: Summary) -> str:
    scored = summary["slots"] - summary["slots_lost"] - summary["slots_partial"]
    slots = counted(summary["slots"], "slot")
    if scored != summary["slots"]:
        slots = f"{scored:,} of {slots}"
    parts = [phrase(key, summary[key]) for key in ("devices", "snr_db", "channel")]
    if any(gains_db := summary.get("gains_db") or ()):
        parts.append(phrase("gains_db", *gains_db))
    if len(set(summary["power_budget"])) > 1:
        parts.append(phrase("budgets", *summary["power_budget"]))
    parts += ["one value a symbol"] * (summary["values_per_symbol"] == 1)
    if summary["target_mse"] is not None:
        most = counted(summary["passes"], "pass", "passes")
        parts.append(f"up to {most} for an MSE of {summary['target_mse']:g}")
    elif summary["passes"] > 1:
        parts.append(f"{summary['passes']} passes")
    parts += ["unbiased"] * summary["unbiased"]
    return ", ".join([*parts, f"{slots} scored"])


def medium(summary: Summary) -> str:
    parts = [
        "On air" if summary["hardware"] else "Simulated",
        phrase("radio", " and ".join(summary["radios"])),
        *["OFDM"] * (summary["waveform"] == "ofdm"),
    ]
    return ", ".join(parts + [phrase(*pair) for pair in band_and_lead(summary).items()])


def band_and_lead(summary: Summary) -> dict[str, float]:
    """The paper's own case knows neither, and older folders did not keep them all."""
    keys = ("frequency_hz", "rate_hz", "lead_s") if summary.get("tracked") else ()
    return {key: summary[key] for key in keys if summary.get(key)}


def too_short(summary: Summary) -> str | None:
    """Why a run has no intervals, or lacks some."""
    needs = [scores.get("slots_for_interval") or 0 for scores in summary["policies"].values()]
    if not any(needs) or not summary["values_scored"]:
        return None
    some = "" if all(needs) else " for some policies"
    return (
        f"No 95% interval{some}: too few of the slots are independent. It needs at least "
        f"{max(needs):,} slots, or a sweep over seeds."
    )
