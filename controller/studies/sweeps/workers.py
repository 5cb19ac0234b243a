"""Running a sweep's points elsewhere: in processes, on a Dask cluster, or on a user's executor."""

from __future__ import annotations

import contextlib
import tempfile
from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import cloudpickle

import aircomp_sdr
from aircomp_sdr.errors import AirCompError, ConvergenceError, InputError, NodeError
from aircomp_sdr.policies.copies import separate_copy
from aircomp_sdr.spelling import setting, spelling_flags, spells_flags

from ...experiment import Observer, Run
from ...settings.model import Settings
from .checksums import file_checksum
from .folder import Result
from .table import result_of
from .theory import Calculation

_CONNECT_S = 10
# A worker that was left behind by a killed sweep ends after this long.
_IDLE_S = 30


def run_point(
    settings: Settings, theory: bool, folder: Path, transmit: bool, observer: Observer
) -> Result:
    """Each point starts from the user's policies as they were given, wherever it runs."""
    fresh = {name: separate_copy(each) for name, each in settings.objects.policies.items()}
    settings = settings.with_objects(replace(settings.objects, policies=fresh))
    if theory:
        return result_of(Calculation(settings).execute())
    return result_of(Run(settings, folder, transmit).execute(observer))


@dataclass
class Finished(Observer):
    """All that a worker sends back. It writes nothing into the sweep's folder itself."""

    result: Result | None = None
    failure: str | None = None
    files: dict[str, bytes] = field(default_factory=dict)  # of the point's run folder
    warnings: list[str] = field(default_factory=list)

    def warn(self, text: str) -> None:
        self.warnings.append(text)


class Task:
    """One point, to be called on a worker."""

    def __init__(self, settings: Settings, theory: bool, checksums: dict[str, str]) -> None:
        self._settings, self._theory, self._checksums = settings, theory, checksums
        self._version, self._flags = aircomp_sdr.__version__, spells_flags()

    def __call__(self) -> Finished:
        if self._version != aircomp_sdr.__version__:
            raise InputError(
                f"a worker has aircomp-sdr {aircomp_sdr.__version__}, and needs {self._version}"
            )
        for path, checksum in self._checksums.items():
            if file_checksum(path) != checksum:
                raise InputError(
                    f"a worker finds no {path}, or another one; it needs the same file at that path"
                )
        finished = Finished()
        with (
            spelling_flags(self._flags),
            tempfile.TemporaryDirectory(prefix="aircomp-point-") as scratch,
        ):
            folder = Path(scratch)
            try:
                finished.result = run_point(self._settings, self._theory, folder, False, finished)
            except (NodeError, ConvergenceError) as error:
                finished.failure = str(error)
            finished.files = {path.name: path.read_bytes() for path in folder.iterdir()}
        return finished

    def __reduce__(self) -> tuple[Any, ...]:
        # By itself, a process pool cannot send a function from a notebook.
        return _received, (cloudpickle.dumps(vars(self)),)


def _received(state: bytes) -> Task:
    task = Task.__new__(Task)
    vars(task).update(cloudpickle.loads(state))
    return task


@dataclass(frozen=True)
class Workers:
    """Where the points run. By default that is here, one after another."""

    jobs: int = 1
    scheduler: str | None = None
    executor: Executor | None = None

    def __post_init__(self) -> None:
        if isinstance(self.jobs, bool) or not hasattr(self.jobs, "__index__") or self.jobs < 1:
            raise InputError(f"jobs = {self.jobs!r}: give a whole number, at least 1")
        if self.executor is not None and not isinstance(self.executor, Executor):
            raise InputError(
                f"executor = {self.executor!r:.60} is no concurrent.futures.Executor; "
                "for a Dask client, give client.get_executor()"
            )
        if (self.jobs > 1) + (self.scheduler is not None) + (self.executor is not None) > 1:
            raise InputError("give only one of jobs, scheduler and executor")

    @property
    def parallel(self) -> bool:
        return self.jobs > 1 or self.scheduler is not None or self.executor is not None

    def check(self, settings: Settings) -> None:
        remedy = f"leave out {setting('jobs')}, {setting('scheduler')} or executor"
        if self.parallel and settings.hardware:
            raise InputError(f"real radios share the air, and never run in parallel; {remedy}")
        named = [settings.channel_endpoint, *(n.endpoint for n in (settings.fc, *settings.device))]
        if self.parallel and any(named):
            raise InputError(f"a node at an endpoint serves one run at a time; {remedy}")

    def open(self, observer: Observer) -> contextlib.AbstractContextManager[Executor | None]:
        """A user's own executor is left running."""
        if self.scheduler is not None:
            return _cluster(self.scheduler, observer)
        return _processes(self.jobs) if self.jobs > 1 else contextlib.nullcontext(self.executor)


@contextlib.contextmanager
def _processes(jobs: int) -> Iterator[Executor]:
    # Unlike the standard pool, loky's does not run the user's script again in each process.
    from loky import ProcessPoolExecutor

    with tempfile.TemporaryDirectory(prefix="aircomp-", ignore_cleanup_errors=True) as scratch:
        environment = {"TMPDIR": scratch, "OPENBLAS_NUM_THREADS": "1"}
        pool = ProcessPoolExecutor(int(jobs), timeout=_IDLE_S, env=environment)
        try:
            yield pool
        finally:
            pool.shutdown(kill_workers=True)


@contextlib.contextmanager
def _cluster(address: str, observer: Observer) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError(
            f"{setting('scheduler')} needs Dask. In the checkout, run: "
            ".venv/bin/pip install -e '.[cluster]'"
        ) from error
    if not address.strip():
        raise InputError(f"{setting('scheduler')} needs an address, such as tcp://127.0.0.1:8786")
    try:
        client = Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (ValueError, TypeError) as error:
        raise InputError(f"{address} is no address of a Dask scheduler: {error}") from error
    except OSError as error:
        raise AirCompError(f"no Dask scheduler answers at {address}: {error}") from error
    with client:
        if not client.nthreads():
            observer.warn(f"the scheduler at {address} has no workers; the sweep waits for one")
        yield client.get_executor(pure=False)
