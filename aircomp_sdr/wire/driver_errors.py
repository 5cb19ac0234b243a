"""What a radio's driver means by its last words.

UHD aborts the process when a board is unplugged, and only logs it when its images are missing. So
the cause has to be read from the process's output.
"""

from __future__ import annotations

import re
from typing import NamedTuple

_LAST_LINES = 3
_LINE_CHARACTERS = 300
_COLOUR = re.compile(r"\x1b\[[0-9;]*m")
# Notes, the letters that UHD prints for late or lost samples, and a backtrace's frames.
_CHATTER = re.compile(r"\[INFO]|:info:|^ready$|^[LOSU]*$|^0x[0-9a-f]+:|\+0x[0-9a-f]+|^\)$")
# UHD's log has a level and a part in brackets. An entry may go on for several lines.
_WARNING = re.compile(r"\[WARNING] (\[.*(?:\n(?!\[|\S+ :\w+:|ready$|[LOSU]*$).*)*)", re.MULTILINE)
_WARNING_CHARACTERS = 600
_WRONG_FPGA = "the FPGA image or firmware in the USRP belongs to another version of UHD"
_DOWNLOAD = "run `sudo uhd_images_downloader`"


class Cause(NamedTuple):
    name: str  # "unplugged", "images", "permission" or "memory"
    text: str
    remedy: str


_CAUSES = {
    r"LIBUSB_(ERROR|TRANSFER)_NO_DEVICE|LIBUSB_ERROR_CODE -4\b": Cause(
        "unplugged", "the USRP was unplugged or lost power", "check its USB cable and its supply"
    ),
    # A networked USRP keeps its images on board. Its messages also fit a B2xx's, so it comes first.
    r"USRP X3xx": Cause(
        "images",
        _WRONG_FPGA,
        f'{_DOWNLOAD} and `uhd_image_loader --args "type=x300,addr=ADDRESS"`, then power-cycle it',
    ),
    r"USRP2/N-Series|Expected protocol compatibility number": Cause(
        "images",
        _WRONG_FPGA,
        f'{_DOWNLOAD} and `uhd_image_loader --args "type=usrp2,addr=ADDRESS"`, then power-cycle it',
    ),
    r"MPM m(aj|in)or compat number mismatch": Cause(
        "images",
        "the USRP's own software, MPM, belongs to another version of UHD",
        "update its file system to this host's version of UHD",
    ),
    r"FPGA component .* is revision": Cause(
        "images", _WRONG_FPGA, f"{_DOWNLOAD}, then `uhd_image_loader` with the board's args"
    ),
    r"Could not find (path for|the) image|Expected (FPGA|firmware) compatibility number": Cause(
        "images",
        "UHD's firmware and FPGA images are missing, or belong to another version",
        f"{_DOWNLOAD}, or set UHD_IMAGES_DIR",
    ),
    r"USB open failed: insufficient permissions": Cause(
        "permission",
        "this user may not open the USRP",
        "install uhd-host, which brings the udev rules, and plug the board in again",
    ),
    r"LIBUSB_ERROR_NO_MEM": Cause(
        "memory",
        "the kernel has no memory left for USB transfers",
        "raise usbcore's usbfs_memory_mb, or lower num_recv_frames and num_send_frames in args",
    ),
}


def find_cause(error: str, output: str) -> tuple[Cause, str] | None:
    """A cause that we know of this error, and the line that shows it.

    The process's `output` counts only when no board was found, which is all that UHD then says.
    """
    lines = _lines(f"{output}\n{error}" if "No devices found" in error else error)
    for pattern, cause in _CAUSES.items():
        if showing := [line for line in lines if re.search(pattern, line)]:
            # Threads write over each other, so the shortest is the cleanest.
            return cause, min(showing, key=len)
    return None


def uhd_warnings(output: str) -> list[str]:
    """Each once, on one line. Some hold a remedy, such as the sysctl for a network's buffers."""
    entries = _WARNING.findall(_COLOUR.sub("", output))
    return list(dict.fromkeys(" ".join(entry.split())[:_WARNING_CHARACTERS] for entry in entries))


def last_lines(output: str) -> str:
    """On one line, so that it fits a table's cell too."""
    lines = [line[:_LINE_CHARACTERS] for line in _lines(output) if not _CHATTER.search(line)]
    return " | ".join(lines[-_LAST_LINES:])


def _lines(output: str) -> list[str]:
    return [" ".join(line.split()) for line in _COLOUR.sub("", output).splitlines()]
