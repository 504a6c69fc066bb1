"""A message on the wire: a topic frame, and a frame of strict JSON."""

import json
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

from skysounder.errors import InputError
from skysounder.formats import check_format
from skysounder.utc import format_utc
from skysounder.writing import plain

FORMAT = "skysounder-bridge/1"
TOPICS = ("metrics", "position", "sweep", "beam", "event", "heartbeat", "snapshot")
ENVELOPE = ("format", "seq", "sent_utc", "sender")

MAX_MESSAGE_BYTES = 1 << 20
MAX_NESTING = 8
MAX_SEQ = 2**53

HEARTBEAT_S = 1.0
SILENCE_S = 3.5
"""A peer that has sent nothing for this long counts as dead."""

_TOPIC_OF_FRAME = {topic.encode(): topic for topic in TOPICS}


class JunkError(InputError):
    """What arrived is not a bridge message."""


def _refuse_constant(name: str) -> NoReturn:
    raise ValueError(f"{name} is not JSON")


_ENCODER = json.JSONEncoder(allow_nan=False, separators=(",", ":"))
_DECODER = json.JSONDecoder(parse_constant=_refuse_constant)


@dataclass(frozen=True)
class Message:
    """One message that came over the bridge.

    Attributes
    ----------
    topic : str
        ``metrics``, ``snapshot``, ``position``, ``sweep``, ``beam``, ``event`` or ``heartbeat``.
    body : dict
        The whole JSON object, with ``format``, ``seq`` and ``sent_utc``. Only those three are checked.
    """

    topic: str
    body: dict[str, Any]


def finite(value: object) -> float | None:
    """A field as a finite number, or ``None``: a peer may have sent anything."""
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e300:
        return None
    return float(value)


def flags_of(body: Mapping[str, Any]) -> list[str]:
    """The flags of a ``metrics`` message, which come joined by ``|`` or as a list."""
    flags = body.get("flags")
    names = flags.split("|") if isinstance(flags, str) else flags if isinstance(flags, list) else []
    return [name for name in names if isinstance(name, str) and name]


def to_payload(body: Mapping[str, Any]) -> bytes:
    """Compact, strict JSON. NaN becomes ``null``."""
    try:
        return _ENCODER.encode(body).encode()
    except (TypeError, ValueError):  # NumPy values and NaN take the slow way
        return _ENCODER.encode(plain(body)).encode()


def encode(topic: str, body: Mapping[str, Any], seq: int, sender: str) -> tuple[bytes, bytes]:
    """The two frames of a message, stamped with the present time."""
    if topic not in TOPICS:
        raise InputError(f"there is no bridge topic {topic!r:.40}; use one of {', '.join(TOPICS)}")
    envelope = {"format": FORMAT, "seq": seq, "sent_utc": format_utc(time.time_ns()), "sender": sender}
    # The envelope comes first, and wins over that of a message which is being passed on.
    return topic.encode(), to_payload({**envelope, **body, **envelope})


def topic_of(frames: Sequence[bytes]) -> str:
    """The topic of a message, found without reading its JSON."""
    if len(frames) != 2:
        raise JunkError(f"a message of {len(frames)} frames; send a topic and a JSON object")
    if frames[0] not in _TOPIC_OF_FRAME:
        raise JunkError(f"the unknown topic {frames[0][:40]!r}; use one of {', '.join(TOPICS)}")
    return _TOPIC_OF_FRAME[frames[0]]


def _too_deep(value: Any, room: int) -> bool:
    if not isinstance(value, dict | list):
        return False
    items = value.values() if isinstance(value, dict) else value
    return room == 0 or any(_too_deep(item, room - 1) for item in items)


def from_payload(payload: bytes) -> dict[str, Any]:
    """The object in a JSON frame."""
    try:
        body = _DECODER.decode(payload.decode())
    except (ValueError, RecursionError):
        raise JunkError("a frame that is not strict JSON in UTF-8; send null for NaN") from None
    if not isinstance(body, dict):
        raise JunkError("JSON that is not an object; send {...}")
    if payload.count(b"[") + payload.count(b"{") > MAX_NESTING and _too_deep(body, MAX_NESTING):
        raise JunkError(f"JSON nested more than {MAX_NESTING} deep; flatten it")
    return body


def decode(frames: Sequence[bytes]) -> Message:
    """Check the frames and the envelope. Anything wrong raises ``InputError``."""
    topic = topic_of(frames)
    body = from_payload(frames[1])
    if body.get("format") != FORMAT:
        check_format(body.get("format"), FORMAT, f"a {topic} message")
    if type(body.get("seq")) is not int or not 0 <= body["seq"] <= MAX_SEQ:
        raise JunkError(f"a {topic} message without a usable seq; count each topic from 0")
    if not isinstance(body.get("sent_utc"), str):
        raise JunkError(f"a {topic} message without sent_utc; send a time like 2025-06-01T12:00:00.5Z")
    return Message(topic, body)
