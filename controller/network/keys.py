"""CURVE keys: a pair for the controller and one for each node, in one folder."""

from __future__ import annotations

from pathlib import Path

import zmq.auth

from aircomp_sdr.errors import InputError

CONTROLLER = "controller"


def key_name(node_name: str) -> str:
    return node_name.lower().replace(" ", "-")


def public_key(folder: Path, name: str) -> str:
    return _read(folder / f"{key_name(name)}.key")[0].decode()


def secret_key(folder: Path, name: str) -> str:
    path = folder / f"{key_name(name)}.key_secret"
    secret = _read(path)[1]
    if secret is None or len(secret) != 40:
        raise InputError(f"{path} holds no secret key")
    return secret.decode()


def _read(path: Path) -> tuple[bytes, bytes | None]:
    try:
        keys = zmq.auth.load_certificate(path)
    except (OSError, ValueError) as error:
        raise InputError(
            f"cannot read the key {path}: copy it from the folder that `aircomp keys` made"
        ) from error
    if len(keys[0]) != 40:
        raise InputError(f"{path} holds no public key")
    return keys
