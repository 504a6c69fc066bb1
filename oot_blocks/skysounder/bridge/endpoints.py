"""Bridge addresses, and the rule that traffic beyond this machine is encrypted unless allowed in clear."""

import ipaddress
import re
import socket
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from skysounder.errors import InputError

FLOWGRAPH_ENDPOINT = "tcp://127.0.0.1:5560"
CONTROLLER_ENDPOINT = "tcp://127.0.0.1:5561"
_PROBE_S = 1.0

_TCP = re.compile(r"(?:tcp://)?(?:([\w.-]+|\*|\[[0-9a-f:.]+\])?:)?(\d{1,5}|\*)", re.ASCII | re.IGNORECASE)


@contextmanager
def reserved_endpoint() -> Iterator[str]:
    """A loopback address that a publisher can bind, and that the system gives to nobody else meanwhile."""
    with socket.socket() as holder:
        # Linux lets ZMQ bind beside a socket that allows it and does not listen.
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind(("127.0.0.1", 0))
        port = holder.getsockname()[1]
        if sys.platform != "linux":
            holder.close()
        yield f"tcp://127.0.0.1:{port}"


def is_loopback(host: str) -> bool:
    """Whether ``host`` can only mean this machine. Names are not looked up, as the answer could change."""
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def _is_listening(path: str) -> bool:
    """Whether a socket file is alive. ZMQ would delete it and bind its own, unheard by the first's peers."""
    with socket.socket(socket.AF_UNIX) as probe:
        probe.settimeout(_PROBE_S)
        try:
            probe.connect(path)
        except (ConnectionRefusedError, FileNotFoundError):
            return False
        except OSError:  # too busy to answer, or another user's
            pass
    return True


def checked_endpoint(text: str, *, bind: bool, encrypted: bool = False, insecure: bool = False) -> str:
    """``PORT``, ``HOST:PORT``, ``tcp://HOST:PORT`` or ``ipc://PATH`` as ZMQ spells it, if it may be used."""
    text = str(text).strip()
    if text.startswith("ipc://") and text[6:] and text.isprintable():
        path = Path(text[6:])
        if bind and path.exists() and not path.is_socket():
            raise InputError(f"{text}: publishing here would delete the file of that name; choose another")
        if bind and path.is_socket() and _is_listening(text[6:]):
            raise InputError(f"{text}: another publisher is using it; stop that one, or choose another path")
        return text
    match = _TCP.fullmatch(text)
    if match is None:
        raise InputError(f"{text!r:.80} is not a bridge endpoint; write it like {FLOWGRAPH_ENDPOINT}")
    host, port = match[1] or "localhost", int(match[2].replace("*", "0"))
    if not (0 if bind else 1) <= port <= 65535:
        raise InputError(f"{text}: there is no port {match[2]}; give one from 1 to 65535")
    if host == "*" and not bind:
        raise InputError(f"{text}: only a publisher can use *; give the address of the publisher's machine")
    if not (is_loopback(host) or encrypted or insecure):
        raise InputError(
            f"{text}: is not a loopback address, so others on the network could read or forge messages; "
            "give --keys (make them with 'skysounder keys'), or --insecure"
        )
    return f"tcp://{'127.0.0.1' if host.lower() == 'localhost' else host}:{port or '*'}"
