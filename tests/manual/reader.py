"""A reader who types each of a page's steps, in a folder that holds the shipped examples."""

import contextlib
import doctest
import io
import json
import os
import shlex
import shutil
import signal
import subprocess
import sys
import tomllib
from dataclasses import dataclass, field
from pathlib import Path

import typer
from hardware.drivers import ISOLATED
from manual.pages import Code, Command, File, steps_of
from manual.screen import Screen

from aircomp_sdr.controller.cli.main import app
from support import ROOT
from support.commands import in_process
from support.processes import wait_until

# The one liberty that is taken, on all pages but the README and the labs.
_MOST_SLOTS = 10
_SAYS_WHEN_READY = {"scheduler": "Scheduler at", "worker": "Registered to"}


@dataclass
class Outcome:
    folder: Path
    output: str
    session: dict = field(default_factory=dict)  # the names that the page's Python defined

    @property
    def runs(self):
        """Each run's policies, by its folder's name."""
        summaries = self.folder.glob("runs/*/summary.json")
        return {path.parent.name: json.loads(path.read_text())["policies"] for path in summaries}


def work_through(page, folder):
    shutil.copytree(ROOT / "examples", folder / "examples")
    if "tcp://" not in repr(steps_of(page)):
        return Reader(page, folder).follow()
    # The page's ports are free in a network of its own.
    script = shlex.join([sys.executable, "-m", "manual.reader", page, str(folder)])
    command = [*ISOLATED, "sh", "-c", f"ip link set lo up && exec {script}"]
    result = subprocess.run(command, cwd=ROOT / "tests", capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return Outcome(folder, result.stdout)


def _with_fewer_slots(words):
    measures = words[1] in ("run", "sweep", "sound") or "--measured" in words
    if not measures or {"--theory", "--resume", "--data"} & set(words):
        return words
    # A data file sets the number of slots.
    if any("data" in tomllib.loads(Path(w).read_text()) for w in words if w.endswith(".toml")):
        return words
    # Of a flag that is given twice, the last counts.
    return (*words, "--slots", str(_MOST_SLOTS))


class Reader:
    def __init__(self, page, folder):
        self._page, self._folder = page, folder
        self._session = {"__name__": "__main__"}
        self._terminals = contextlib.ExitStack()
        self._screen = None

    def follow(self):
        printed = io.StringIO()
        with (
            contextlib.chdir(self._folder),
            contextlib.redirect_stdout(printed),
            contextlib.redirect_stderr(printed),
            self._terminals,
        ):
            for step in steps_of(self._page):
                try:
                    self._take(step)
                except BaseException as error:
                    error.add_note(f"{printed.getvalue()[-2000:]}\nThe step was {step}")
                    raise
        return Outcome(self._folder, printed.getvalue(), self._session)

    def _take(self, step):
        match step:
            case File(name, text):
                Path(name).write_text(text, encoding="utf-8")
            case Code(text, has_prompts=False):
                exec(text, self._session)
            case Code(text):
                examples = doctest.DocTestParser().get_doctest(text, {}, "block", None, 0)
                failed, tried = doctest.DocTestRunner(verbose=False).run(examples)
                assert failed == 0 < tried
            case Command((_, name, *arguments), runs=False):
                typer.main.get_command(app).commands[name].make_context(name, arguments)
            case Command(words, keeps_running=True):
                self._start(words)
            case Command(("aircomp", *_) as words, status):
                if not self._page.startswith(("README", "docs/labs")):
                    words = _with_fewer_slots(words)
                print(in_process(*words[1:], status=status))
                if self._screen is not None and "loopback.toml" in " ".join(words):
                    self._screen.check_the_loopbacks_plots()
            case Command(words):
                subprocess.run(_installed(words), check=True)

    def _start(self, words):
        """In a terminal of its own, until the page ends."""
        variables = {"PYTHONUNBUFFERED": "1"}
        if words[1] == "grc":
            self._screen = self._screen or self._terminals.enter_context(Screen(self._folder))
            variables |= self._screen.variables
        log = Path(f"terminal-{len(list(Path().glob('terminal-*')))}.log")
        with log.open("w") as stream:
            process = subprocess.Popen(
                _installed(words),
                stdout=stream,
                stderr=stream,
                env=os.environ | variables,
                start_new_session=True,
            )
        self._terminals.callback(_close_terminal, process)

        def is_ready():
            assert process.poll() is None, log.read_text()
            if words[1] == "grc":
                return self._screen.start_the_flowgraph(log.read_text())
            return _SAYS_WHEN_READY.get(words[1], "ready") in log.read_text()

        wait_until(is_ready, timeout_s=150)


def _installed(words):
    return [Path(sys.executable).with_name(words[0]), *words[1:]]


def _close_terminal(process):
    with contextlib.suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGTERM)
    process.wait(60)


if __name__ == "__main__":
    print(Reader(sys.argv[1], Path(sys.argv[2])).follow().output)
