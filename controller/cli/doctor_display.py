"""The doctor's results as text, and as JSON."""

from __future__ import annotations

import itertools
import textwrap
from dataclasses import asdict
from pathlib import Path
from typing import Any

from aircomp_sdr.spelling import counted

from ..doctor.examination import RigReport
from ..doctor.findings import Check
from ..doctor.host_lead import HostLead
from ..doctor.listening import BoardReport
from ..doctor.remedies import CAUSES, remedy
from .tables import number, print_table

FORMAT = 1
_INDENT = " " * 23  # the width of the status and the name in `print_checks`


def as_json(
    checks: list[Check],
    radios: list[Check] | None,
    boards: list[BoardReport] | None,
    rig: RigReport | None,
    lead: HostLead | None,
    healthy: bool,
) -> dict[str, Any]:
    described = None
    if rig is not None:
        described = asdict(rig)
        del described["lead"]
        for finding in described["findings"]:
            finding["remedy"] = _remedy(finding["cause"], rig)
    return {
        "format": FORMAT,
        "healthy": healthy,
        "installation": [asdict(check) for check in checks],
        "radios": None if radios is None else [asdict(check) for check in radios],
        "boards": None if boards is None else [asdict(board) for board in boards],
        "rig": described,
        "host_lead": None if lead is None else asdict(lead),
    }


def print_checks(checks: list[Check]) -> None:
    for check in checks:
        text = check.detail + f"\nRemedy: {check.remedy}" * bool(check.remedy)
        print(f"{check.status:<8} {check.name:<13} {textwrap.indent(text, _INDENT).lstrip()}")


def print_boards(boards: list[BoardReport]) -> None:
    for board in boards:
        print(f"\n{board.board}: {', '.join(board.nodes)}")
        print_checks(board.checks)
    print("\nNothing was transmitted. With --transmit, the doctor measures the links.")


def print_lead(lead: HostLead, rig: RigReport | None, command: str) -> None:
    """`command` rehearses the rig at that lead."""
    if lead.lead_s is None:
        print(f"\nThis host did not keep up with the rig on virtual radios: {lead.failure}.")
        print("Remedy: unload the host, lower rate_hz, or put some nodes on other hosts.")
        return
    radios = "its real" if rig is not None and rig.hardware else "virtual"
    print(
        f"\nThis host held a lead of {1000 * lead.lead_s:.0f} ms for the rig, on {radios} radios."
    )
    if rig is not None and rig.lead is not None and rig.lead is not lead:
        print(f"The figures above are at an assumed {1000 * (rig.lead.lead_s or 0):.0f} ms.")
    print(f"To rehearse this host's lead, and the time that a pilot takes to come back: {command}")


def _remedy(cause: str, rig: RigReport) -> str:
    if cause not in CAUSES:
        return rig.limit or ""
    return remedy(cause, rig.radios, rig.hardware, rig.rehearsal)


def print_rig(rig: RigReport) -> None:
    radios = " and ".join(rig.radios)
    print(f"\n{'Real' if rig.hardware else 'Simulated'} {radios} radios, waveform {rig.waveform}")
    print_table(
        ["device", "SNR, dB", "delay, samples", "clock, ppm", "offset, Hz", "phase error, °"],
        [
            [
                str(link.device),
                number(link.snr_db, "z.1f"),
                number(link.delay_samples, "z.2f"),
                number(link.clock_offset_ppm, "z.2f"),
                number(link.frequency_hz, "z.1f"),
                number(link.phase_error_deg, ".1f"),
            ]
            for link in rig.devices
        ],
    )
    if rig.latency_s is not None:
        cost = "" if rig.phase_loss_db is None else f"; alone it costs {rig.phase_loss_db:.2f} dB"
        print(f"Phase error is rms, {1000 * rig.latency_s:.1f} ms after a pilot{cost}.")
    if any(loss is not None for loss in rig.loss_db.values()):
        losses = (f"{Path(n).name} {number(loss, '+z.2f')} dB" for n, loss in rig.loss_db.items())
        slots = counted(rig.trial_slots, "trial slot")
        print(f"Predicted loss, from {slots}: {', '.join(losses)}.")
    for text in rig.warnings:
        print(f"Warning: {text}")
    if rig.failure is not None:
        print(f"A run would fail: {rig.failure}.")
    if rig.limit is not None:
        print(rig.limit)
    order = [*CAUSES, *rig.limited_by]
    findings = sorted(rig.findings, key=lambda finding: order.index(finding.cause))
    for cause, group in itertools.groupby(findings, lambda finding: finding.cause):
        print(f"\nLikely cause: {cause.replace('-', ' ')}")
        for finding in group:
            print(f"  {finding.node}: {finding.evidence}")
        if cause in CAUSES:
            print(f"  Remedy: {_remedy(cause, rig)}")
    if not findings and rig.failure is None:
        print("The rig stays coherent.")
