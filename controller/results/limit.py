"""What limits a rig and what to do about it, from the error that its pilots predict."""

from __future__ import annotations

from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

from aircomp_sdr.spelling import either, setting

from .signs import NO_SIGNS, Shares

# Any other cause is a flaw: what a perfect radio would not have.
OF_THE_CHANNEL = ("noise", "weak-link")
# Flaws are named from the first share of the error, which costs 1 dB, and warned of from the
# second, which nearly doubles the error.
_NOTABLE, _GRAVE = 0.2, 0.45
_LIKE_THE_LARGEST = 0.5  # a flaw of this size, against the largest, is named beside it
_MANY_INTERFERED = 0.05  # of the passes
# The pilots have missed something if this many values have this much more error than they predict.
_ENOUGH_VALUES, _UNEXPLAINED = 2000, 2.5
_MOST_REMEDIES = 3


class Wording(NamedTuple):
    subject: str
    what: str
    remedy: str


WORDINGS = {
    "motion": Wording(
        "Ageing",
        "the links change within the lead of {lead_ms:.3g} ms, as when something moves in the room",
        "Raise passes, lower frequency_hz or shorten the lead.",
    ),
    "wander": Wording(
        "Ageing",
        "the oscillators' phases wander within the lead of {lead_ms:.3g} ms",
        "Lower frequency_hz, shorten the lead, or give all radios one clean reference.",
    ),
    "short-pilots": Wording(
        "Ageing",
        "the pilots are too short or too weak to measure the links well",
        "Raise pilot_symbols, or lower csi_error_var if it is set.",
    ),
    "timing": Wording(
        "Timing",
        "the devices' delays change faster than they can be followed",
        "Shorten the lead, or give all radios one reference.",
    ),
    "intersymbol": Wording(
        "Timing",
        "echoes, filters or delays smear each symbol into the next",
        'Set waveform = "ofdm".',
    ),
    "late-echo": Wording("A late echo", "it comes after OFDM's prefix has ended", "Lower rate_hz."),
    "rounding": Wording(
        "Distortion",
        "the converters round too coarsely for this SNR",
        "Raise passes, which averages rounding out.",
    ),
    "compression": Wording(
        "Distortion", "the amplifiers compress", "Lower the devices' max_amplitude."
    ),
    "interference": Wording(
        "Interference",
        "somebody else sends in this band",
        "Choose another frequency_hz, or leave those slots out with sync.drop_interference = true.",
    ),
}


class Limit(NamedTuple):
    causes: list[str]
    sentence: str  # the finding, and then what to do
    grave: bool = False  # whether the run should warn of it


def find_limit(facts: dict[str, Any], policies: dict[str, Any], values_scored: int) -> Limit | None:
    """Judged by the best policy that computes in the air. None if no slot was scored.

    `facts` and `policies` are as in a run's summary.
    """
    scored = [scores for scores in policies.values() if scores["mse_predicted"]]
    if not scored:
        return None
    best = min(scored, key=lambda scores: (scores["takes_turns"], scores["mse_predicted"]))
    sizes = {part: max(size, 0) for part, size in best["error_split"].items()}
    parts = {part: size / sum(sizes.values()) for part, size in sizes.items()}
    signs = facts["signs"] or {}
    shares: Shares = defaultdict(float)
    for part, causes in signs.get("causes", NO_SIGNS).items():
        for cause, share in causes.items():
            shares[cause] += parts[part] * share
    flaws = {cause: share for cause, share in shares.items() if cause not in OF_THE_CHANNEL}
    flawed = sum(flaws.values()) >= _NOTABLE
    explained = best["mse_predicted"] / best["mse"] if best["mse"] else 1.0
    unexplained = explained * _UNEXPLAINED < 1 and values_scored >= _ENOUGH_VALUES
    off = facts.get("corrections_off") or []
    # Phases that nobody turned back are as forecast, so they show as misalignment.
    unturned = "phase" in off and parts["misalignment"] >= _NOTABLE
    if off and (flawed or unexplained or unturned):
        keys = " and ".join(f"sync.{key} = false" for key in off)
        finding = f"This run has {keys}, so the devices' signals do not arrive in step."
        return Limit(off, f"{finding} Set {'them' if len(off) > 1 else 'it'} to true.")
    if unexplained:
        return _unexplained(explained, facts["tracked"])
    if shares["weak-link"] > max(_NOTABLE, *flaws.values()):
        return _weak_links(signs["weak_links_db"], shares["weak-link"])
    if flawed:
        return _flaws(flaws, facts)
    if (interfered := signs.get("passes_interfered", 0)) >= _MANY_INTERFERED:
        finding = f"Interference limits this rig: it spoilt {interfered:.0%} of what was sent."
        return Limit(["interference"], f"{finding} Choose another frequency_hz.")
    whose = next(name for name in policies if policies[name] is best)
    return _channel(best["error_split"], whose if len(scored) > 1 else None)


def _channel(split: dict[str, float], policy: str | None) -> Limit:
    """With the shares that the report's plot has."""
    noise, misalignment = (split[part] / sum(split.values()) for part in ("noise", "misalignment"))
    error = "the error" if policy is None else f"the error of {Path(policy).name}"
    finding = f"noise makes {noise:.0%} of {error}, and misalignment {misalignment:.0%}."
    return Limit(["noise"], f"The channel limits this rig: {finding} A higher snr_db lowers both.")


def _unexplained(explained: float, tracked: bool) -> Limit:
    opening = f"The pilots explain only {explained:.0%} of the error."
    if tracked:
        unseen = "They miss an echo far beyond the prefix, and what changes between two of them."
        remedy = "Lower rate_hz or symbols."
        return Limit(["unexplained-loss"], f"{opening} {unseen} {remedy}", grave=True)
    unseen = "These ones show no delay, no frequency offset and no interferer."
    remedy = 'Set waveform = "ofdm", whose pilots show all three.'
    causes = ["timing", "frequency", "interference"]
    return Limit(causes, f"{opening} {unseen} {remedy}", grave=True)


def _weak_links(below_db: dict[str, float | None], share: float) -> Limit:
    links = ", ".join(
        f"device {device} is " + ("not heard" if gap_db is None else f"{gap_db:.0f} dB down")
        for device, gap_db in below_db.items()
    )
    return Limit(
        ["weak-link"],
        f"Misalignment limits this rig, and weak links make {share:.0%} of the error: against the "
        f"strongest, {links}. Strengthen such a link, raise its power_budget, or leave the device "
        "out.",
    )


def _flaws(shares: Shares, facts: dict[str, Any]) -> Limit:
    ranked = sorted(shares, key=lambda cause: -shares[cause])
    named = [cause for cause in ranked if shares[cause] >= _LIKE_THE_LARGEST * shares[ranked[0]]]
    share = sum(shares[cause] for cause in named)
    wordings = [WORDINGS[cause] for cause in named]
    subjects = list(dict.fromkeys(each.subject.lower() for each in wordings))
    opening = " and ".join(subjects).capitalize()
    opening += " limit this rig, and make" if len(subjects) > 1 else " limits this rig, and makes"
    indistinct = {*named} == {*NO_SIGNS["distortion"]} and facts["waveform"] != "ofdm"
    what = (", or " if indistinct else ", and ").join(each.what for each in wordings)
    what = what.format(lead_ms=1000 * facts["lead_s"])
    finding = f"{opening} {share:.0%} of the error: {what}."
    remedies = [each.remedy for each in wordings]
    if {"motion", "wander"} & {*named}:
        if facts["remedies"]:
            measured = _more_air_time(facts["remedies"])
            remedies = [measured, *(WORDINGS[c].remedy for c in named if c != "motion")]
        if "motion" in named and not facts["predicted"]:
            remedies.append("The devices go by the last pilot: try sync.predict = true.")
    return Limit(named, " ".join([finding, *remedies]), share > _GRAVE and facts["tracked"])


def _more_air_time(remedies: list[dict[str, Any]]) -> str:
    told = [
        f"about {remedy['gain_db']:.0f} dB with "
        + either(" ", ", ").join(setting(*pair) for pair in remedy["settings"].items())
        + f", for {remedy['air_time']:.2g} times the air time"
        for remedy in remedies[:_MOST_REMEDIES]
    ]
    return f"The error would fall by {'; by '.join(told)}."
