"""Plain dictionaries as PMT messages, and back.

PMT never frees a string, so a time stamp per window would be a leak. The value of a key that ends in
``_utc`` therefore travels as gr-uhd's (seconds, fraction) tuple, and comes back as ISO 8601 text.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pmt

from skysounder.cautions import Caution
from skysounder.errors import InputError
from skysounder.utc import NS_PER_S, format_utc, parse_utc

MAX_DEPTH = 8
_LONG = 2**31  # a C long on the radio's 32-bit processor


def time_value(time_ns: int) -> Any:
    """Nanoseconds, not negative, as the value of an ``rx_time`` tag."""
    seconds, rest_ns = divmod(int(time_ns), NS_PER_S)
    return pmt.make_tuple(pmt.from_uint64(seconds), pmt.from_double(rest_ns / NS_PER_S))


def time_ns(value: Any) -> int | None:
    """The nanoseconds in an ``rx_time`` value, or ``None`` if it is no such thing."""
    if not pmt.is_tuple(value) or pmt.length(value) != 2:
        return None
    try:
        seconds, fraction = pmt.to_uint64(pmt.tuple_ref(value, 0)), pmt.to_double(pmt.tuple_ref(value, 1))
        return int(seconds) * NS_PER_S + round(fraction * NS_PER_S)
    except (ValueError, OverflowError, RuntimeError, TypeError):
        return None


def to_message(values: Mapping[str, Any]) -> Any:
    """A PMT dictionary of ``None``, booleans, numbers, text, and lists and mappings of those.

    Parameters
    ----------
    values : mapping
        With text keys, whose order is kept. NumPy values will do. ISO 8601 text under a key that ends in
        ``_utc`` travels as gr-uhd's (seconds, fraction) tuple.

    Returns
    -------
    PMT
        For a message port or a tag. Lists become PMT vectors.

    Raises
    ------
    InputError
        If a value is of another type, such as a complex number.
    """
    message = pmt.make_dict()
    # dict_add prepends, and the keys' order is a CSV file's column order.
    for key, value in reversed(list(values.items())):
        utc_ns = parse_utc(value) if key.endswith("_utc") else None
        encoded = _encode(value) if utc_ns is None or utc_ns < 0 else time_value(utc_ns)
        message = pmt.dict_add(message, pmt.intern(key), encoded)
    return message


def from_message(message: Any) -> dict[str, Any]:
    """The inverse of :func:`to_message`.

    Parameters
    ----------
    message : PMT
        A dictionary with text keys, nested at most 8 deep.

    Returns
    -------
    dict
        Of plain values. A time under a key that ends in ``_utc`` comes back as ISO 8601 text.

    Raises
    ------
    InputError
        For anything but a dictionary of plain values.
    """
    return _decode_dict(message, 0)


def cautions_event(cautions: Sequence[Caution], final: bool) -> dict[str, Any]:
    """What a block that measures tells of its doubts."""
    text = f"cautions: {', '.join(dict.fromkeys(caution.code for caution in cautions)) or 'none'}"
    return {
        "kind": "cautions",
        "text": text,
        "cautions": [caution.document() for caution in cautions],
        "final": final,
    }


def _encode(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, float):
        return pmt.from_double(value)
    if value is None:
        return pmt.PMT_NIL
    if isinstance(value, bool):
        return pmt.from_bool(value)
    if isinstance(value, int):
        if -_LONG <= value < _LONG:
            return pmt.from_long(value)
        return pmt.from_uint64(value) if 0 < value < 2**64 else pmt.from_double(value)
    if isinstance(value, str):
        return pmt.intern(value)
    if isinstance(value, Mapping):
        return to_message(value)
    if isinstance(value, list | tuple):
        vector = pmt.make_vector(len(value), pmt.PMT_NIL)
        for index, item in enumerate(value):
            pmt.vector_set(vector, index, _encode(item))
        return vector
    raise InputError(f"a message cannot hold a {type(value).__name__}; give numbers, text, lists or mappings")


def _decode_dict(message: Any, depth: int) -> dict[str, Any]:
    values: dict[str, Any] = {}
    # Walked by hand, because pmt.is_dict also accepts a PDU in some releases.
    while not pmt.is_null(message):
        item = pmt.car(message) if pmt.is_pair(message) else pmt.PMT_NIL
        if not pmt.is_pair(item) or not pmt.is_symbol(pmt.car(item)):
            raise InputError("the message is not a dictionary with text keys; send a PMT dictionary")
        key, value = pmt.symbol_to_string(pmt.car(item)), pmt.cdr(item)
        utc_ns = time_ns(value) if key.endswith("_utc") else None
        try:
            values[key] = _decode(value, depth) if utc_ns is None else format_utc(utc_ns)
        except OverflowError:
            raise InputError(f"the message's {key!r:.40} is no date; give seconds since 1970") from None
        message = pmt.cdr(message)
    return values


def _decode(value: Any, depth: int) -> Any:
    if pmt.is_real(value):
        return pmt.to_double(value)
    if pmt.is_integer(value):
        return pmt.to_long(value)
    if pmt.is_null(value):
        return None
    if pmt.is_symbol(value):
        return pmt.symbol_to_string(value)
    if pmt.is_bool(value):
        return pmt.to_bool(value)
    if pmt.is_uint64(value):
        return pmt.to_uint64(value)
    if depth >= MAX_DEPTH:
        raise InputError(f"the message is nested more than {MAX_DEPTH} deep; flatten it")
    if pmt.is_vector(value) or pmt.is_tuple(value):
        item = pmt.vector_ref if pmt.is_vector(value) else pmt.tuple_ref
        return [_decode(item(value, index), depth + 1) for index in range(pmt.length(value))]
    if pmt.is_pair(value):
        return _decode_dict(value, depth + 1)
    raise InputError("the message holds more than numbers, text, lists and dictionaries; send plain values")
