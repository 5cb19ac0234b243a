"""What summary.json says of a run apart from its figures."""

from __future__ import annotations

import platform
from importlib.metadata import version
from pathlib import Path

import numpy as np

import aircomp_sdr
from aircomp_sdr.policies import Policy
from aircomp_sdr.spelling import counted

from ..launch import Experiment
from ..loop.loop import Loop
from ..settings.plan import Plan
from ..settings.readings import Readings
from .remedies import find_remedies
from .signs import Witness
from .summary import FORMAT, Summary

_UNIFORM_NOTE = (
    "uniform's rule for η is not the best one, so its theory is no bound: the η that it learns "
    "from the pilots can do a little better than the η of the true gains, and its loss is then "
    "below 0."
)
_SIDE_INFORMATION = {
    "declared": "The centre and scale are declared.",
    "data": "The devices' offsets, their common scale and their mean squares come from the data.",
    "magnitude": "The readings are few, so no centre and at most a rough scale come from the data.",
}


def opening_facts(
    experiment: Experiment, policies: dict[str, Policy], readings: Readings | None
) -> Summary:
    settings, plan = experiment.settings, experiment.plan
    real_air = settings.hardware and not settings.emulate_fading
    facts: Summary = {
        "format": FORMAT,
        "status": "unfinished",
        "error": None,
        "devices": plan.devices,
        "snr_db": settings.snr_db,
        "channel": "real" if real_air else Path(settings.channel).name,
        "waveform": settings.waveform,
        "frequency_hz": plan.nodes[0].radio.frequency_hz,
        "gains_db": None if real_air else settings.air.gains_db,
        "passes": plan.passes,
        "target_mse": plan.target_mse,
        "unbiased": plan.unbiased,
        "signs": None,
        "remedies": [],
        "band_hz": [edge * plan.rate_hz for edge in plan.first_waveform.band],
        "radios": plan.radio_names,
        "hardware": settings.hardware,
        "theory_basis": "estimates" if settings.hardware else "true channels",
        "power_budget": plan.budget.tolist(),
        "peak_power": None if plan.peak_power is None else plan.peak_power.tolist(),
        "mean_square": [1.0] * plan.devices,
        "policies": {
            name: {
                "budgeted": policy.budgeted().tolist(),
                "takes_turns": policy.takes_turns,
                **signalling(policy),
            }
            for name, policy in policies.items()
        },
        "data": None,
        "notes": list(experiment.notes),
        "warnings": list(experiment.warnings),
        "versions": {
            "aircomp-sdr": aircomp_sdr.__version__,
            "Python": platform.python_version(),
            **{name: version(name) for name in ("numpy", "scipy", "pyzmq")},
        },
    }
    if settings.objects:
        facts["python_objects"] = settings.objects.description()
    if settings.hardware:
        facts["notes"].append(
            "On air the true channels are unknown: mse_theory rests on estimates."
        )
    if "uniform" in policies:
        facts["notes"].append(_UNIFORM_NOTE)
    if readings is not None:
        _add_data(facts, readings, Path(str(settings.data)).name)
        if "slots" in settings.model_fields_set:
            facts["notes"].append("The file is sent once: slots is ignored.")
    return facts


def signalling(policy: Policy) -> Summary:
    return {"signalling": policy.signalling()._asdict()}


def rig_facts(loop: Loop) -> Summary:
    """What bring-up settled on."""
    plan, survey = loop.plan, loop.survey
    missing_db = round(survey.missing_db, 1) if survey and survey.falls_short else 0
    return {
        "snr_db": plan.snr_db - missing_db,
        "waveform": loop.waveform.name,
        "symbols": loop.shape.symbols,
        "values_per_symbol": loop.shape.per_symbol,
        "pilot_symbols": loop.waveform.pilot_symbols,
        "slots_in_flight": loop.slots_in_flight,
        "rate_hz": plan.rate_hz,
        "lead_s": loop.lead_s,
        "predicted": loop.tracker.predicting,
        "combined": plan.combines,
        "tracked": plan.tracked,
        "corrections_off": [
            key
            for key in ("phase", "timing", "frequency")
            if getattr(plan.sync, key) is False and (plan.tracked or key == "phase")
        ],
        "gain_db": survey and loop.levels.gain_db.tolist(),
        "snr_db_measured": survey and survey.snr_db.tolist(),
    }


def cause_facts(plan: Plan, policies: dict[str, Policy], witness: Witness) -> Summary:
    """What the slots showed of the error's causes, and what would help."""
    return {"signs": witness.signs(), "remedies": find_remedies(plan, policies, witness.samples)}


def _add_data(facts: Summary, readings: Readings, file_name: str) -> None:
    table, computation = readings.table, readings.computation
    missing = int(np.isnan(table.values).sum())
    # Each device whose power must allow for its loudness reports that.
    numbers = computation.scaling_numbers + int((computation.loudness != 1).sum())
    facts["mean_square"] = computation.mean_square.tolist()
    facts["data"] = {
        "file": file_name,
        "columns": table.names,
        "time_column": table.time_name,
        "rows": table.values.shape[1],
        "readings_missing": missing,
        "function": computation.function.name,
        "outputs": computation.output_names,
        "side_information": {"basis": computation.basis, "numbers": numbers},
    }
    facts["notes"] += [*table.notes, *computation.notes]
    facts["warnings"] += [*table.warnings, *computation.warnings]
    note = (
        f"{_SIDE_INFORMATION[computation.basis]} Numbers that reach the fusion centre beside the "
        f"air: {numbers:,}, for {counted(computation.normalised.size, 'value')} sent."
    )
    if missing:
        which = "reading is" if missing == 1 else f"{missing:,} readings are"
        note += f" It is also told which {which} missing."
    facts["notes"].append(note)
