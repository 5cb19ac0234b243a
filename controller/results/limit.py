"""One sentence on what limits a rig, from the error that its pilots predict."""

from __future__ import annotations

from typing import Any, NamedTuple

from aircomp_sdr.spelling import either, setting

_MOST_REMEDIES = 3
# Shares of the error. Ageing, timing and distortion are what a perfect radio would not have.
_NOTABLE, _GRAVE = 0.2, 0.45
_FLAWS = ("ageing", "timing", "distortion")


class Limit(NamedTuple):
    sentence: str
    grave: bool  # whether the run should warn of it


def find_limit(summary: dict[str, Any]) -> Limit | None:
    """Judged by the best policy that computes in the air. None if no slot was scored."""
    scored = [scores for scores in summary["policies"].values() if scores["mse_predicted"]]
    if not scored:
        return None
    best = min(scored, key=lambda scores: (scores["takes_turns"], scores["mse_predicted"]))
    sizes = {part: max(size, 0) for part, size in best["error_split"].items()}
    share = {part: size / sum(sizes.values()) for part, size in sizes.items()}
    if off := summary.get("corrections_off"):
        keys = " and ".join(f"sync.{key} = false" for key in off)
        return Limit(f"This run has {keys}, so the devices' signals do not arrive in step.", False)
    if sum(share[flaw] for flaw in _FLAWS) < _NOTABLE:
        return Limit(
            f"The channel limits this rig, as it does in theory: noise makes {share['noise']:.0%} "
            f"of the error, and misalignment {share['misalignment']:.0%}.",
            False,
        )
    flaw = max(_FLAWS, key=share.__getitem__)
    opening = f"{flaw.capitalize()} limits this rig, and makes {share[flaw]:.0%} of the error"
    grave = share[flaw] > _GRAVE and summary["tracked"]
    remedies = _remedies(summary["remedies"]) if flaw == "ageing" else ""
    return Limit(f"{opening}: {_explain(flaw, summary, grave)}.{remedies}", grave)


def _remedies(remedies: list[dict[str, Any]]) -> str:
    told = [
        f"about {remedy['gain_db']:.0f} dB with "
        + either(" ", ", ").join(setting(*pair) for pair in remedy["settings"].items())
        + f", for {remedy['air_time']:.2g} times the air time"
        for remedy in remedies[:_MOST_REMEDIES]
    ]
    return f" The error would fall by {'; by '.join(told)}." if told else ""


def _explain(flaw: str, summary: dict[str, Any], grave: bool) -> str:
    lead = f"the lead of {1000 * summary['lead_s']:.3g} ms"
    if flaw == "distortion":
        return "the converters and amplifiers cannot deliver this SNR"
    if flaw == "timing" and summary["waveform"] == "single-carrier":
        return "echoes, filters or delays smear each symbol into the next, which OFDM avoids"
    if flaw == "timing":
        return "the devices' delays change faster than they can be followed"
    if not summary["tracked"]:
        return "the pilots are too short or too weak to measure the links well"
    if not summary["predicted"]:
        return f"the links change during {lead}, and the devices go by the last pilot"
    if grave:
        return f"{lead} is too long for how fast the links and the oscillators change"
    return f"the links and the oscillators cannot be fully predicted across {lead}"
