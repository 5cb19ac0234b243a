"""For a rig that does not come up: looking for each device further afield than a run does."""

from __future__ import annotations

from collections import Counter

from ..loop.loop import Loop
from ..loop.search import Reach, reach
from ..settings.nodes import FC, node_name
from ..settings.plan import Plan
from .causes import reported
from .findings import Finding
from .links import Link

_WIDE_TIME_S, _WIDE_PPM = 0.05, 10.0
# How well one faint preamble gives a frequency.
_PREAMBLE_CYCLES_PER_SAMPLE = 1.5e-5


def search_widely(loop: Loop) -> tuple[list[Link], list[Finding]]:
    plan, finder = loop.plan, loop.pilots.finder
    loop.switch_on()
    heard = finder.find(range(plan.devices), at_first=True)
    missing, findings = heard.missing, reported(Counter(heard.faults))
    for device in list(missing):
        if any(finding.node in (node_name(device), node_name(FC)) for finding in findings):
            continue
        wide = _wide_reach(plan, device)
        if finder.search_once([device], wide).found:
            missing.remove(device)
            link, usual = _link(loop, device), reach(plan, device)
            findings.append(_out_of_reach(link, usual, plan.rate_hz))
        else:
            evidence = f"not heard within ±{wide.time_s:g} s and ±{wide.frequency_hz:g} Hz"
            findings.append(Finding("not-heard", node_name(device), evidence))
    devices = range(plan.devices)
    return [Link(d + 1) if d in missing else _link(loop, d) for d in devices], findings


def _wide_reach(plan: Plan, device: int) -> Reach:
    usual, pair = reach(plan, device), (plan.nodes[device].radio, plan.nodes[FC].radio)
    spread_ppm = max(_WIDE_PPM, *(radio.kind.crystal_spread_ppm for radio in pair))
    spread_hz = spread_ppm * 1e-6 * pair[0].frequency_hz
    return Reach(max(usual.time_s, _WIDE_TIME_S), max(usual.frequency_hz, spread_hz))


def _link(loop: Loop, device: int) -> Link:
    offsets = loop.tracker.offsets(loop.exchange.now_samples())
    frequency_hz = float(offsets.cycles_per_sample[device] * loop.plan.rate_hz)
    return Link(
        device + 1, delay_samples=float(offsets.delay_samples[device]), frequency_hz=frequency_hz
    )


def _out_of_reach(link: Link, usual: Reach, rate_hz: float) -> Finding:
    assert link.delay_samples is not None and link.frequency_hz is not None
    name, delay_s = node_name(link.device - 1), link.delay_samples / rate_hz
    if abs(link.frequency_hz) > usual.frequency_hz + _PREAMBLE_CYCLES_PER_SAMPLE * rate_hz:
        evidence = f"heard {link.frequency_hz:+.0f} Hz off, where a run does not look"
        return Finding("no-shared-reference", name, evidence)
    if abs(delay_s) > usual.time_s:
        evidence = f"heard {1000 * delay_s:+.2f} ms off, where a run does not look"
        return Finding("no-shared-time", name, evidence)
    return Finding("weak-pilots", name, "heard in only one search of several")
