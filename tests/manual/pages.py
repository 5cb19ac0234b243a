"""What the manual's pages ask their reader to do. CONTRIBUTING.md states the rules."""

import re
import shlex
import textwrap
from dataclasses import dataclass
from functools import cache

from support import ROOT

# Of identical commands the first runs. The README comes last, since the others go on from theirs.
PAGES = [
    *sorted(str(path.relative_to(ROOT)) for path in (ROOT / "docs").rglob("*.md")),
    *sorted(path.name for path in ROOT.glob("*.md") if path.name != "README.md"),
    "README.md",
]
# Where a page does not give this file, it stands for the reader's copy of the example.
RIG, EXAMPLE_RIG = "rig.toml", "examples/rigs/usrp.toml"
_PROGRAMS = "aircomp", "dask", "sigmf_validate"
_INSTALLS_OR_TESTS = re.compile(r"(sudo|conda|source|(\.venv/bin/)?pip) |scripts/|\.ci/run")
_HAS_ITS_OWN_TEST = "python examples/federated_learning.py"
_LOOKS_LIKE_CODE = re.compile(
    rf"(?m)^(\$ |>>> |import \w|from \S+ import |python3? |({'|'.join(_PROGRAMS)}) [a-z]"
    rf"|{_INSTALLS_OR_TESTS.pattern})"
)
_FENCE = re.compile(r"(?ms)^ *```(\w*)\n(.*?)^ *```$")
_SAVE_AS = re.compile(r"(?s)[Ss]ave\s+(?:this|it)\s+as\s+`([\w.-]+)`(?:(?!\n\n).)*\n*\Z")
_IN_A_SENTENCE = re.compile(r"`(aircomp\s+[a-z]+\s[^`]+)`")
_PLACEHOLDER = re.compile(r"\b[A-Z]{3,}\b|…")


class UnrecognisedError(Exception):
    pass


@dataclass(frozen=True)
class File:
    name: str
    text: str


@dataclass(frozen=True)
class Code:
    text: str
    has_prompts: bool


@dataclass(frozen=True)
class Command:
    words: tuple[str, ...]
    status: int = 0
    runs: bool = True  # otherwise only its flags are checked

    @property
    def keeps_running(self):
        if self.words[0] == "dask":
            return True
        return self.words[1] in ("fc", "device", "grc") and "--copy-only" not in self.words


def read_steps(text):
    """A page's files, code and commands, in order."""
    steps, done = [], 0
    for fence in _FENCE.finditer(text):
        prose, done = text[done : fence.start()], fence.end()
        steps += _sentence_steps(prose, steps)
        steps += _block_steps(fence[1], textwrap.dedent(fence[2]), prose, steps)
    return steps + _sentence_steps(text[done:], steps)


@cache
def steps_of(page):
    """Without the commands that an earlier page runs, unless this one uses what they leave."""
    earlier = {step for other in PAGES[: PAGES.index(page)] for step in _commands_of(other)}
    steps = read_steps((ROOT / page).read_text(encoding="utf-8"))
    if any(isinstance(step, File) for step in steps):
        earlier = {command for command in earlier if not _names_a_file(command, steps)}
    kept = []
    for index, step in enumerate(steps):
        if (step not in earlier and step not in kept) or _is_needed(step, steps[index + 1 :]):
            kept.append(step)
    return kept


def _commands_of(page):
    try:
        return [step for step in steps_of(page) if isinstance(step, Command)]
    except UnrecognisedError:
        return []  # its own test says so


def _names_a_file(command, steps):
    return any(isinstance(step, File) and step.name in command.words for step in steps)


def _is_needed(step, later):
    if not isinstance(step, Command):
        return True
    words = [word for each in later if isinstance(each, Command) for word in each.words]
    if "--out" in step.words:
        out = step.words[step.words.index("--out") + 1]
        return any(word.startswith(out) for word in words)
    return step.keeps_running and bool(words)


def _block_steps(language, text, prose, before):
    if saved := _SAVE_AS.search(prose):
        return [File(saved[1], text)]
    if language == "sh":
        lines = filter(str.strip, text.replace("\\\n", " ").splitlines())
        typed = [line for line in lines if line != _HAS_ITS_OWN_TEST]
        return [_command(line, before) for line in typed if not _INSTALLS_OR_TESTS.match(line)]
    if language == "python" and "from sionna" in text:
        return []  # tests/inputs runs it on a stand-in
    if language in ("python", "pycon"):
        return [Code(text, language == "pycon")]
    if language == "toml":
        name = f"experiment-{len(before)}.toml"
        return [File(name, text), Command(("aircomp", "run", name, "--simulate"))]
    if language in ("", "text", "json") and not _LOOKS_LIKE_CODE.search(text):
        return []
    raise UnrecognisedError(f"mark this block as sh, python, pycon or toml:\n{text}")


def _sentence_steps(prose, before):
    steps = []
    for line in _IN_A_SENTENCE.findall(prose):
        command = _command(line, before)
        # A sentence does not say what is to use a node or a window.
        is_a_pattern = _PLACEHOLDER.search(line) or command.keeps_running
        steps.append(Command(command.words, runs=False) if is_a_pattern else command)
    return steps


def _command(line, before):
    words = shlex.split(line, comments=True)
    if len(words) < 2 or words[0] not in _PROGRAMS:
        raise UnrecognisedError(f"no rule says how to run this, or why not to: {line}")
    if not any(isinstance(step, File) and step.name == RIG for step in before):
        words = [EXAMPLE_RIG if word == RIG else word for word in words]
    words = ["--simulate" if word == "--transmit" else word for word in words]
    on_a_rig = any(word.startswith("examples/rigs/") for word in words)
    needs_a_radio = "--find-radios" in words or (on_a_rig and "--simulate" not in words)
    status = re.search(r"#.*exits with (\d)", line)
    return Command(tuple(words), int(status[1]) if status else 0, runs=not needs_a_radio)
