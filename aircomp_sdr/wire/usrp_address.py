"""UHD's device address, such as "serial=31C92BF,num_recv_frames=256".

Some of its keys say which board is meant. The others are options for the driver.
"""

from __future__ import annotations

from collections.abc import Iterable

from ..errors import InputError

# The first of these that an address has picks one board. A digit after a key numbers the boards
# of an address that names several.
_IDENTIFYING = (
    ("serial",),
    ("addr",),
    ("resource",),
    ("mgmt_addr",),
    ("name",),
    ("type", "product"),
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


def merge_addresses(all_args: Iterable[str]) -> str:
    """A board is opened once, so with the options of all of its nodes."""
    merged: dict[str, str] = {}
    for args in all_args:
        for key, value in parse_address(args).items():
            if merged.setdefault(key, value) != value:
                raise InputError(
                    f"the nodes on the USRP {board_identity(args)} disagree in their args: "
                    f"{key}={merged[key]} and {key}={value}"
                )
    return format_address(merged)
