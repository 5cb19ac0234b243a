"""CURVE keys: a pair for the controller and one for each node, in one folder."""

from __future__ import annotations

import tempfile
from pathlib import Path

import zmq.auth

from aircomp_sdr.errors import InputError

CONTROLLER = "controller"
_KEY_CHARACTERS = 40  # 32 bytes in Z85


def key_name(node_name: str) -> str:
    return node_name.lower().replace(" ", "-")


def make_keys(folder: Path, names: list[str]) -> list[str]:
    """Make the pairs of which `folder` holds neither half, and return their names."""
    made = []
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        # Only its owner can enter the draft folder, so no secret is ever open to others.
        with tempfile.TemporaryDirectory(prefix=".", dir=folder) as drafts:
            for name in map(key_name, names):
                if any((folder / f"{name}{end}").exists() for end in (".key", ".key_secret")):
                    continue
                public, secret = map(Path, zmq.auth.create_certificates(drafts, name))
                secret.chmod(0o600)
                for draft in secret, public:
                    draft.rename(folder / draft.name)
                made.append(name)
    except OSError as error:
        raise InputError(f"cannot make keys in {folder}: {error.strerror}") from error
    return made


def public_key(folder: Path, name: str) -> str:
    return _read(folder / f"{key_name(name)}.key")[0].decode()


def secret_key(folder: Path, name: str) -> str:
    path = folder / f"{key_name(name)}.key_secret"
    secret = _read(path)[1]
    if secret is None or len(secret) != _KEY_CHARACTERS:
        raise InputError(f"{path} holds no secret key")
    return secret.decode()


def _read(path: Path) -> tuple[bytes, bytes | None]:
    try:
        keys = zmq.auth.load_certificate(path)
    except (OSError, ValueError) as error:
        raise InputError(
            f"cannot read the key {path}: copy it from the folder that `aircomp keys` made"
        ) from error
    if len(keys[0]) != _KEY_CHARACTERS:
        raise InputError(f"{path} holds no public key")
    return keys
