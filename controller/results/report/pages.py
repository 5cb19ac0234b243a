"""A run's report, and a comparison of runs: each one file that needs nothing else."""

from __future__ import annotations

import base64
import contextlib
import tomllib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

import aircomp_sdr
from aircomp_sdr.errors import InputError
from aircomp_sdr.spelling import counted, either

from ...settings.model import Settings
from ...storage import replacing
from ..carriers import read_carriers
from ..summary import Summary, read_summary
from . import canvas, error_plots, estimate_plots, power_plots, response_plots, sync_plots
from .canvas import Plot
from .conditions import departures, phrase
from .reading import History, in_data_units, read_estimates, read_history, read_settings
from .sharing import side_by_side
from .standings import (
    conditions,
    error_shares,
    heading,
    medium,
    pace,
    short_names,
    standings,
    too_short,
)

REPORT_NAME = "report.html"
_GENERATOR_TAG = b'<meta name="generator" content="aircomp-sdr'
_MAX_COMPARED = 32


def write_report(folder: Path, out: Path | None = None) -> Path:
    """Write the page and its plots into the run folder, or else the page alone to `out`."""
    page = out or folder / REPORT_NAME
    _check_replaceable(page)
    summary = _read_summary(folder)
    history, ranking = read_history(folder, summary), standings(summary)
    data = summary["data"] if in_data_units(folder, summary) else None
    carriers, estimates = read_carriers(folder), read_estimates(folder, summary)
    jobs: list[Callable[[], Sequence[Plot | None]]] = [
        lambda: [error_plots.headline(ranking, heading(summary), _basis([summary]))],
        lambda: [error_plots.error_split(ranking)],
        lambda: [error_plots.error_by_pass(ranking)],
        lambda: [error_plots.error_over_time(ranking, history)],
        lambda: estimate_plots.estimates(estimates, ranking, data),
        lambda: [power_plots.power_used(summary, ranking)],
        lambda: [power_plots.threshold(summary, ranking, history, carriers)],
        lambda: sync_plots.synchronisation(history),
        lambda: [sync_plots.phasors(history)],
        lambda: response_plots.responses(carriers, ranking),
    ]
    with canvas.drawing():
        plots = {plot.name: plot for drawn in side_by_side(jobs) for plot in drawn if plot}
    if out is None:
        for plot in plots.values():
            _write_plot(folder, plot)
    _write_page(
        page,
        "run.html",
        name=folder.resolve().name,
        summary=summary,
        ranking=ranking,
        history=history,
        links=_links(history),
        plots=plots,
        settings=read_settings(folder),
        departures=_departures(folder),
    )
    return page


def main_plots(summary: Summary) -> list[Plot]:
    """Those that the summary alone gives."""
    ranking = standings(summary)
    with canvas.drawing():
        drawn = [
            error_plots.headline(ranking, heading(summary), _basis([summary])),
            error_plots.error_split(ranking),
            power_plots.power_used(summary, ranking),
        ]
    return [plot for plot in drawn if plot]


def write_comparison(folders: Sequence[Path], out: Path) -> Path:
    if len(folders) > _MAX_COMPARED:
        raise InputError(f"{len(folders)} runs are too many for one page: at most {_MAX_COMPARED}")
    paths = [str(folder.resolve()) for folder in folders]
    for folder, path in zip(folders, paths, strict=True):
        if paths.count(path) > 1:
            raise InputError(f"the run {folder} is listed twice")
    _check_replaceable(out)
    names = short_names(paths)
    runs = dict(zip(names, map(_read_summary, folders), strict=True))
    ranking = [each for name, summary in runs.items() for each in standings(summary, name)]
    on_air = sum(summary["hardware"] for summary in runs.values())
    subtitle = f"{len(runs)} runs: {len(runs) - on_air} simulated, {on_air} on air."
    with canvas.drawing():
        drawn = [
            error_plots.headline(ranking, subtitle, _basis([*runs.values()])),
            error_plots.error_split(ranking),
        ]
    settings = [
        {**_flat_settings(folder), **{f"{n} version": v for n, v in summary["versions"].items()}}
        for folder, summary in zip(folders, runs.values(), strict=True)
    ]
    keys = dict.fromkeys(key for table in settings for key in table)
    values = {key: [table.get(key, "") for table in settings] for key in keys}
    _write_page(
        out,
        "comparison.html",
        runs=runs,
        ranking=ranking,
        plots={plot.name: plot for plot in drawn if plot},
        differing={key: row for key, row in values.items() if len(set(row)) > 1},
        common={key: row[0] for key, row in values.items() if len(set(row)) == 1},
    )
    return out


def newest_run(parent: Path) -> Path:
    summaries = list(parent.glob("*/summary.json"))
    if not summaries:
        raise InputError(f"there is no run under {parent}/; name a run folder, or use aircomp run")
    return max(summaries, key=lambda path: (path.stat().st_mtime_ns, path)).parent


def _read_summary(folder: Path) -> Summary:
    try:
        summary = read_summary(folder)
        standings(summary), heading(summary)  # these read the keys that a page needs
    except (KeyError, TypeError) as error:
        raise InputError(f"{folder / 'summary.json'} is damaged: {error!r}") from error
    return summary


def _basis(summaries: Sequence[Summary]) -> str:
    bases = {"estimated" if s["theory_basis"] == "estimates" else "true" for s in summaries}
    return "true channels (on air: estimated)" if len(bases) > 1 else f"{bases.pop()} channels"


def _links(history: History) -> dict[str, Any]:
    """Each device's typical state, over the sampled slots that were scored."""
    good = history.good
    if not good:
        return {}
    phase_deg = np.angle(history.phasors("aligned")[good], deg=True)
    return {
        "delay_samples": np.median(history.column("delay_samples")[good], axis=0),
        "frequency_hz": np.median(history.column("frequency_hz")[good], axis=0),
        "phase_deg": np.mean(phase_deg**2, axis=0) ** 0.5,
    }


def _departures(folder: Path) -> list[str]:
    try:
        settings = Settings.model_validate(tomllib.loads(read_settings(folder)))
    except ValueError:  # The page still shows the file as it is.
        return []
    return [phrase(*pair) for pair in departures(settings).items()]


def _flat_settings(folder: Path) -> dict[str, str]:
    def flatten(key: str, value: Any) -> Iterator[tuple[str, str]]:
        if isinstance(value, dict):
            for name, inner in value.items():
                yield from flatten(f"{key}.{name}" if key else name, inner)
        elif isinstance(value, list) and value and isinstance(value[0], dict):
            for number, inner in enumerate(value, 1):
                yield from flatten(f"{key}[{number}]", inner)
        elif isinstance(value, list):
            yield key, ", ".join(map(str, value))
        else:
            yield key, str(value).lower() if isinstance(value, bool) else str(value)

    try:
        return dict(flatten("", tomllib.loads(read_settings(folder))))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{folder / 'settings.toml'} is damaged: {error}") from error


def _check_replaceable(page: Path) -> None:
    """Only an earlier report is ever overwritten."""
    if not page.parent.is_dir():
        raise InputError(f"there is no folder {page.parent}")
    if not page.exists():
        return
    with contextlib.suppress(OSError):
        if page.is_file():
            with page.open("rb") as stream:
                start = stream.read(512)
            if not start or _GENERATOR_TAG in start:
                return
    remedy = either("give another --out FILE", "move it away")
    raise InputError(f"{page} exists and is no report, so it is kept; {remedy}")


def _write_plot(folder: Path, plot: Plot) -> None:
    with replacing(folder / f"{plot.name}.png") as stream:
        stream.buffer.write(plot.png)


def _write_page(path: Path, template: str, **content: Any) -> None:
    pages = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    pages.filters |= {"number": _number, "base64": lambda png: base64.b64encode(png).decode()}
    pages.globals |= {
        "conditions": conditions,
        "counted": counted,
        "medium": medium,
        "pace": pace,
        "too_short": too_short,
        "error_shares": error_shares,
    }
    text = pages.get_template(template).render(version=aircomp_sdr.__version__, **content)
    with replacing(path) as stream:
        # A file's name need not be valid Unicode.
        stream.buffer.write(text.encode(errors="replace"))


def _number(value: float | None, spec: str = ".4g") -> str:
    return "–" if value is None or value != value else format(value, spec).replace("-", "−")
