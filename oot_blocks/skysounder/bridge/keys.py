"""The CURVE key file that all ends of one bridge share."""

import json
import os
from dataclasses import dataclass
from pathlib import Path

import zmq
from zmq.utils import z85

from skysounder.cautions import Caution, warn
from skysounder.errors import InputError, MissingDependencyError
from skysounder.formats import check_format
from skysounder.writing import naming

KEYS_FORMAT = "skysounder-keys/1"
KEYS_FILE = "bridge-keys.json"
MAX_KEYS_BYTES = 4096
_ROLES = ("publisher", "subscriber")


@dataclass(frozen=True, repr=False)
class KeyPair:
    """Both halves in Z85. It has no repr, so that no traceback shows the secret."""

    public: bytes
    secret: bytes


def _need_curve() -> None:
    if not zmq.has("curve"):
        raise MissingDependencyError("this libzmq was built without CURVE; use an SSH tunnel to loopback")


def make_keys(directory: Path | str) -> Path:
    """Write a new key file that only its owner can read. An existing one is never replaced.

    Parameters
    ----------
    directory : str or path
        It is made if need be.

    Returns
    -------
    Path
        ``bridge-keys.json`` in that folder. Every end of the bridge needs a copy.

    Raises
    ------
    InputError
        If the file exists.
    MissingDependencyError
        If libzmq lacks CURVE.
    """
    _need_curve()
    path = Path(directory) / KEYS_FILE
    document: dict[str, object] = {"format": KEYS_FORMAT}
    for role in _ROLES:
        public, secret = zmq.curve_keypair()
        document[role] = {"public": public.decode(), "secret": secret.decode()}
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    except FileExistsError:
        raise InputError(f"{path}: exists, and other machines may rely on it; give another folder") from None
    with naming(path), os.fdopen(descriptor, "w") as file:
        file.write(json.dumps(document, indent=2) + "\n")
    return path


def load_keys(path: Path | str) -> dict[str, KeyPair]:
    """The ``publisher`` and ``subscriber`` pairs of a key file, or of the folder that holds one."""
    _need_curve()
    path = Path(path) / KEYS_FILE if Path(path).is_dir() else Path(path)
    if not path.is_file():
        raise InputError(f"{path}: no such key file; make one with 'skysounder keys'")
    damaged = InputError(
        f"{path}: is not a whole key file; copy it again, or make one with 'skysounder keys'"
    )
    if path.stat().st_size > MAX_KEYS_BYTES:
        raise damaged
    try:
        document = json.loads(path.read_bytes())
        found = document["format"]
    except (ValueError, KeyError, TypeError, RecursionError):
        raise damaged from None
    check_format(found, KEYS_FORMAT, path)
    try:
        pairs = {role: _pair(document[role]["public"], document[role]["secret"]) for role in _ROLES}
    except (ValueError, KeyError, TypeError, AttributeError, zmq.ZMQError):
        raise damaged from None
    if os.name == "posix" and path.stat().st_mode & 0o077:
        warn(
            Caution(
                "keys_readable",
                f"{path}: other users of this machine can read these keys",
                "run chmod 600 on it",
            )
        )
    return pairs


def _pair(public: str, secret: str) -> KeyPair:
    pair = KeyPair(public.encode(), secret.encode())
    if len(pair.secret) != 40 or not set(pair.secret) <= set(z85.Z85CHARS):
        raise ValueError("not a key")
    if zmq.curve_public(pair.secret) != pair.public:
        raise ValueError("the halves do not match")
    return pair
