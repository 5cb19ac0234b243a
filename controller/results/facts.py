"""What summary.json says of a run apart from its figures."""

from __future__ import annotations

import platform
from importlib.metadata import version
from pathlib import Path

import numpy as np

import aircomp_sdr
from aircomp_sdr.policies import Policy

from ..loop.slot_loop import SlotLoop
from ..loop.sources import Source
from ..settings.experiment import Experiment
from ..settings.readings import Readings
from .summary import FORMAT, Summary

_UNEVEN_MEAN_SQUARE = 1.05


def opening_facts(
    experiment: Experiment, policies: dict[str, Policy], source: Source, readings: Readings | None
) -> Summary:
    settings = experiment.settings
    facts: Summary = {
        "format": FORMAT,
        "status": "unfinished",
        "error": None,
        "devices": experiment.devices,
        "snr_db": settings.snr_db,
        "channel": Path(settings.channel).name,
        "radios": sorted({node.radio.name for node in experiment.nodes}),
        "hardware": settings.hardware,
        "theory_basis": "estimates" if settings.hardware else "true channels",
        "slots_planned": source.slots,
        "pilot_symbols": experiment.pilots.length,
        "power_budget": experiment.budget.tolist(),
        "peak_power": None if experiment.peak_power is None else experiment.peak_power.tolist(),
        "mean_square": np.diag(source.second_moments).tolist(),
        "policies": {
            name: {"budgeted": policy.budgeted().tolist(), **signalling(policy)}
            for name, policy in policies.items()
        },
        "data": None,
        "notes": [],
        "warnings": [],
        "versions": {
            "aircomp-sdr": aircomp_sdr.__version__,
            "Python": platform.python_version(),
            **{name: version(name) for name in ("numpy", "scipy", "pyzmq")},
        },
    }
    if settings.hardware:
        facts["notes"].append(
            "On air the true channels are unknown: mse_theory rests on estimates."
        )
    if readings is not None:
        _add_data(facts, readings, Path(str(settings.data)).name)
        if "slots" in settings.model_fields_set:
            facts["notes"].append(
                f"The file is sent once, in {source.slots} slots: slots is ignored."
            )
    return facts


def signalling(policy: Policy) -> Summary:
    return {"signalling": policy.signalling()._asdict()}


def rig_facts(loop: SlotLoop) -> Summary:
    """What bring-up settled on."""
    exchange, levels = loop.transceiver.exchange, loop.levels
    return {
        "snr_db": loop.experiment.settings.snr_db - round(loop.snr_missing_db, 1),
        "rate_hz": loop.experiment.rate_hz,
        "lead_s": exchange.lead_samples / loop.experiment.rate_hz,
        "gain_db": None if levels is None else levels.gain_db.tolist(),
        "snr_db_measured": None if levels is None else levels.snr_db.tolist(),
    }


def _add_data(facts: Summary, readings: Readings, file_name: str) -> None:
    table, computation = readings.table, readings.computation
    facts["data"] = {
        "file": file_name,
        "columns": table.names,
        "time_column": table.time_name,
        "rows": table.values.shape[1],
        "readings_missing": int(np.isnan(table.values).sum()),
        "function": computation.function.name,
        "outputs": computation.output_names,
    }
    facts["notes"] += [*table.notes, *computation.notes]
    facts["warnings"] += [*table.warnings, *computation.warnings]
    loudest = int(np.argmax(facts["mean_square"]))
    if facts["mean_square"][loudest] > _UNEVEN_MEAN_SQUARE:
        facts["notes"].append(
            f"All sensors share one normalisation, so {table.names[loudest]}, the furthest from "
            f"their mean, sends {facts['mean_square'][loudest]:.2f} times the power that a policy "
            "gives it."
        )
