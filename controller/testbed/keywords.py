"""Messages that were written for the command line, in a program's terms."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator

from aircomp_sdr.errors import AirCompError

_KEYWORDS = {
    "--missing VALUE, or NaN": "NaN",
    "--transmit on the command line": "transmit=True",
    "--transmit": "transmit=True",
    "--simulate": "hardware=False",
    "--waveform single-carrier": 'waveform="single-carrier"',
    "--devices K": "devices=K",
    "--weights 1,2,3": "weights=[1, 2, 3]",
    "--centre": "centre=",
    "--scale": "scale=",
}
_FLAG = re.compile(rf"(?<![\w/-])({'|'.join(_KEYWORDS)})(?![\w-])")


def with_keywords(text: str) -> str:
    return _FLAG.sub(lambda flag: _KEYWORDS[flag[0]], text)


@contextlib.contextmanager
def citing_keywords() -> Iterator[None]:
    try:
        yield
    except AirCompError as error:
        error.args = (with_keywords(str(error)),)
        raise
