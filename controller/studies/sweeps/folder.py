"""A sweep's folder. A point is done once its result file exists, which appears in one step."""

from __future__ import annotations

import fcntl
import json
import os
import shutil
from pathlib import Path
from typing import Any

from aircomp_sdr.errors import InputError
from aircomp_sdr.spelling import counted, setting

from ...storage import replacing, writing
from .manifest import FILE, Manifest, read_manifest

Result = dict[str, Any]


def point_folder(sweep: Path, index: int) -> Path:
    return sweep / "points" / f"{index + 1:04}"


def read_result(sweep: Path, index: int) -> Result | None:
    path = point_folder(sweep, index).with_suffix(".json")
    try:
        result = json.loads(path.read_bytes())
    except FileNotFoundError:
        return None
    except (OSError, ValueError):
        result = None
    if not isinstance(result, dict) or "policies" not in result:
        raise InputError(f"{path} is damaged; delete it, and that point is run again")
    return result


class SweepFolder:
    """Locked until `close`, so that two commands never work on one sweep."""

    def __init__(self, path: Path, manifest: Manifest) -> None:
        self.path = path
        try:
            path.mkdir(parents=True, exist_ok=True)
            self._lock = os.open(path, os.O_RDONLY)
        except OSError as error:
            raise InputError(
                f"cannot use {path}: {error.strerror}; give another {setting('out')}"
            ) from error
        try:
            self._claim(manifest)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        os.close(self._lock)

    def fresh_run_folder(self, index: int) -> Path:
        """A point that was cut short starts over, so that it is what its seed gives."""
        path = point_folder(self.path, index)
        if path.exists():
            with writing(path):
                shutil.rmtree(path)
        return path

    def keep(self, index: int, result: Result) -> None:
        with replacing(point_folder(self.path, index).with_suffix(".json")) as stream:
            json.dump(result, stream, indent=2)

    def keep_run(self, index: int, files: dict[str, bytes]) -> None:
        """The run folder that a worker sent."""
        path = self.fresh_run_folder(index)
        for name, content in files.items():
            with writing(path):
                path.mkdir(exist_ok=True)
                (path / Path(name).name).write_bytes(content)

    def _claim(self, manifest: Manifest) -> None:
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"another sweep is at work in {self.path}") from None
        if (self.path / FILE).exists():
            stored = read_manifest(self.path)
            if stored.identity() != manifest.identity():
                raise InputError(
                    f"{self.path} holds a different sweep ({_difference(stored, manifest)}) and "
                    f"is never overwritten; give another {setting('out')}"
                )
        elif any(entry.name != f".{FILE}.part" for entry in self.path.iterdir()):
            raise InputError(
                f"{self.path} already exists and is never overwritten; "
                f"give another {setting('out')}"
            )
        else:
            with replacing(self.path / FILE) as stream:
                json.dump(manifest.to_json(), stream, indent=1)
        with writing(self.path / "points"):
            (self.path / "points").mkdir(exist_ok=True)


def _difference(stored: Manifest, wanted: Manifest) -> str:
    if stored.theory != wanted.theory:
        return "in theory" if stored.theory else "through the flowgraphs"
    if [point.values for point in stored.points] != [point.values for point in wanted.points]:
        return f"of {counted(len(stored.points), 'point')} over {', '.join(stored.keys)}"
    old, new = stored.points[0].settings, wanted.points[0].settings
    keys = [key for key, value in old if value != getattr(new, key)]
    for before, after in zip(stored.points, wanted.points, strict=True):
        changed = [name for name, old in before.objects.items() if after.objects.get(name) != old]
        keys = keys or changed
    return f"with another {', '.join(keys or stored.changed_files() or ['setting'])}"
