"""What a sweep is: its points' full settings, and the files that they rest on."""

from __future__ import annotations

import hashlib
import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import aircomp_sdr
from aircomp_sdr.errors import InputError

from ...launch import is_papers_air
from ...settings.clocks import free_clocks
from ...settings.model import Settings
from ...settings.nodes import plan_nodes
from ...settings.plan import DEFAULT_SYMBOLS, uses_ofdm
from .checksums import file_checksum, input_files, object_checksums
from .grid import Point

FORMAT = 1
FILE = "sweep.json"


@dataclass(frozen=True)
class Manifest:
    theory: bool
    points: list[Point]
    files: dict[str, str]  # each input file's SHA-256

    @property
    def keys(self) -> list[str]:
        return list(self.points[0].values)

    def identity(self) -> str:
        """Defaults are left out, so that a release with more settings knows the same sweep."""
        points = [[p.values, self._telling(p.settings), *p.objects.values()] for p in self.points]
        text = json.dumps([self.theory, self.keys, points, self.files], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()

    def _telling(self, settings: Settings) -> dict[str, Any]:
        """What tells these settings from others, whichever release filled in their defaults.

        So a sweep that began on the single carrier is never finished on OFDM.
        """
        fields = settings.model_dump(
            exclude_defaults=True, exclude={"waveform", "values_per_symbol"}
        )
        if not self.theory and _sends_one_value(settings):
            fields["values_per_symbol"] = 1
        papers_air = is_papers_air(settings)
        if (not papers_air or not self.theory) and uses_ofdm(settings, papers_air):
            return fields | {"waveform": "ofdm"}
        if settings.symbols == DEFAULT_SYMBOLS:
            del fields["symbols"]
        elif settings.symbols is None and settings.data is not None:
            fields["symbols"] = "spread"
        return fields

    def default_folder(self) -> Path:
        name = re.sub(r"[^\w.]", "-", "-".join(self.keys))[:60]
        return Path("sweeps") / f"{name}-{self.identity()[:8]}"

    def changed_files(self) -> list[str]:
        return [path for path, digest in self.files.items() if file_checksum(path) != digest]

    def to_json(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "made_by": f"aircomp-sdr {aircomp_sdr.__version__}",
            "theory": self.theory,
            "files": self.files,
            "points": [
                {"values": point.values, "settings": point.settings.model_dump(exclude_none=True)}
                | ({"objects": point.objects} if point.objects else {})
                for point in self.points
            ],
        }


def new_manifest(points: list[Point], theory: bool) -> Manifest:
    points = [Point(p.values, _findable(p.settings), object_checksums(p.settings)) for p in points]
    paths = sorted({path for point in points for path in input_files(point.settings)})
    return Manifest(theory, points, {path: file_checksum(path) for path in paths})


def read_manifest(folder: Path) -> Manifest:
    path = folder / FILE
    try:
        stored = json.loads(path.read_bytes())
        version = stored["format"]
        if version == FORMAT:
            points = [
                Point(
                    dict(point["values"]),
                    Settings.model_validate(point["settings"]),
                    dict(point.get("objects", {})),
                )
                for point in stored["points"]
            ]
            if not points:
                raise ValueError("it has no points")
            return Manifest(bool(stored["theory"]), points, dict(stored["files"]))
    except OSError as error:
        raise InputError(f"{folder} is no sweep folder: {FILE}: {error.strerror}") from error
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged: {error}") from error
    raise InputError(f"{path} has format {version!r}, and this release reads format {FORMAT}")


def _findable(settings: Settings) -> Settings:
    """With policy files that are found from wherever the sweep is resumed."""
    names = [
        str(Path(name).expanduser().absolute()) if name.endswith(".py") else name
        for name in settings.policy
    ]
    return settings.model_copy(update={"policy": names})


def _sends_one_value(settings: Settings) -> bool:
    """Earlier releases always sent two values a symbol, so two is left out of an identity."""
    if settings.values_per_symbol != "auto":
        return settings.values_per_symbol == 1
    nodes = plan_nodes(settings, max(len(settings.device), settings.devices or 0, 1), False)
    return uses_ofdm(settings, is_papers_air(settings)) and bool(free_clocks(nodes).any())
