"""UHD's device address, such as "serial=31C92BF,num_recv_frames=256".

Some of its keys say which board is meant. The others are options for the driver.
"""

from __future__ import annotations

import re
from collections.abc import Iterable

from ..errors import InputError

# The first of these that an address has picks one board. A digit after a key numbers the boards
# of an address that names several.
_IDENTIFYING = ("serial",), ("addr",), ("resource",), ("mgmt_addr",), ("name",), ("type", "product")
# Said of a B200mini or a B205mini.
ONE_CONNECTOR = (
    "whose one connector takes 10 MHz or PPS but not both; give it the 10 MHz, and set "
    'time_source = "internal"'
)


def parse_address(args: str) -> dict[str, str]:
    """As UHD's device_addr.cpp does: spaces and empty pairs are dropped, and a later key wins."""
    address = {}
    for pair in filter(str.strip, args.split(",")):
        key, _, value = (part.strip() for part in pair.partition("="))
        if not key or "=" in value:
            raise InputError(f'args = "{args}": write KEY=VALUE pairs with commas between them')
        address[key] = value
    return address


def format_address(address: dict[str, str]) -> str:
    return ",".join(f"{key}={value}" for key, value in address.items())


def board_identity(args: str) -> str:
    """The part that picks the board, in one spelling whatever the order, spacing and options."""
    pairs = sorted(parse_address(args).items())
    for keys in _IDENTIFYING:
        if picked := {key: value for key, value in pairs if key.rstrip("0123456789") in keys}:
            return format_address(picked)
    return ""


def is_mini(model: str) -> bool:
    return "mini" in model.lower()


def check_one_board(args: str) -> None:
    """UHD opens several boards for a key that ends in a number above 0, or a list in `addr`."""
    address = parse_address(args)
    if any(re.search(r"[1-9]\d*$", key) for key in address) or " " in address.get("addr", ""):
        raise InputError(
            f'args = "{args}" names several boards. Give each node its own, such as '
            'args = "addr=192.168.10.2", and the channel on that board'
        )


def merge_addresses(all_args: Iterable[str]) -> str:
    """A board is opened once, so with the options of all of its nodes."""
    merged: dict[str, str] = {}
    for args in all_args:
        check_one_board(args)
        for key, value in parse_address(args).items():
            if merged.setdefault(key, value) != value:
                raise InputError(
                    f"the nodes on the USRP {board_identity(args)} disagree in their args: "
                    f"{key}={merged[key]} and {key}={value}"
                )
    return format_address(merged)
