"""The topics in a ULog file, as arrays.

pyulog decodes them, but gets only whole messages that we need. Given a damaged file, it can loop for ever,
and it expands every array that a definition names, however large.
"""

import contextlib
import functools
import io
import re
import struct
from collections.abc import Collection, Iterator

import numpy as np

from skysounder.errors import InputError
from skysounder.flight.logs.autopilot import Topic

MAGIC = b"ULog\x01\x12\x35"
MAX_FIELDS = 10_000
_HEADER_BYTES = 16
_KINDS = range(ord("A"), ord("Z") + 1)
_DEFINITION = re.compile(rb"(\w+):((?:\w+(?:\[\d{1,9}\])? \w+;)+)")
_MEMBER = re.compile(rb"(\w+)(?:\[(\d+)\])? \w+;")
_LIKELY_HEADER = re.compile(rb".[\x00-\x0f][ADF]", re.DOTALL)


def read_topics(data: bytes, names: Collection[str], source: str) -> tuple[dict[str, list[Topic]], int]:
    """The instances of each named topic, and how many damaged stretches were passed over."""
    from pyulog import ULog

    try:
        sifted, damaged = _sift(data, {name.encode() for name in names})
        with contextlib.redirect_stdout(io.StringIO()):  # pyulog prints what it finds odd
            log = ULog(io.BytesIO(sifted))
    except (ValueError, TypeError, LookupError, RuntimeError, struct.error) as error:
        raise InputError(
            f"{source}: is a damaged ULog file ({error!s:.80}); copy it from the autopilot again"
        ) from error
    topics: dict[str, list[Topic]] = {}
    for topic in sorted(log.data_list, key=lambda topic: topic.multi_id):
        fields = {name: values.astype(np.float64) for name, values in topic.data.items()}
        topics.setdefault(topic.name, []).append(fields)
    return topics, damaged


def _messages(data: bytes) -> Iterator[bytes | None]:
    """Each message with its header, and ``None`` for each damaged stretch."""
    at, lost = _HEADER_BYTES, False
    while at + 3 <= len(data):
        end = at + 3 + data[at] + 256 * data[at + 1]
        # There is no checksum, so a message counts only if another one or the end of the file follows it.
        if data[at + 2] in _KINDS and end <= len(data) and (end + 3 > len(data) or data[end + 2] in _KINDS):
            if lost:
                yield None
            yield data[at:end]
            at, lost = end, False
        else:
            match = _LIKELY_HEADER.search(data, at + 1)
            at, lost = match.start() if match else len(data), True


def _sift(data: bytes, names: set[bytes]) -> tuple[bytes, int]:
    definitions: dict[bytes, bytes] = {}
    subscriptions: dict[bytes, bytes] = {}
    rows: dict[bytes, list[bytes]] = {}
    damaged = 0
    for message in _messages(data):
        if message is None:
            damaged += 1
        elif (kind := message[2:3]) == b"D":
            if message[3:5] in rows:
                rows[message[3:5]].append(message)
        elif kind == b"F" and (match := _DEFINITION.fullmatch(message, 3)):
            definitions.setdefault(match[1], message)
        elif kind == b"A" and message[6:] in names and message[4:6] not in rows:
            subscriptions[message[4:6]], rows[message[4:6]] = message, []
        elif kind == b"B" and len(message) == 43 and int.from_bytes(message[11:19], "little") > 1:
            raise ValueError("it uses a feature newer than this reader")

    @functools.cache
    def fields(name: bytes) -> int:
        members = _MEMBER.findall(definitions.get(name, b""), 3)
        return sum(max(1, int(count or 1)) * fields(kind) for kind, count in members) or 1

    kept = [data[:_HEADER_BYTES], *definitions.values()]
    for number, subscription in subscriptions.items():
        if fields(subscription[6:]) > MAX_FIELDS:
            raise ValueError(f"a message has more than the limit of {MAX_FIELDS} fields")
        if rows[number]:
            # One row of another length would shift all the later ones.
            usual = np.bincount([len(row) for row in rows[number]]).argmax()
            kept += [subscription, *(row for row in rows[number] if len(row) == usual)]
    return b"".join(kept), damaged
