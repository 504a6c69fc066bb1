"""Load a user's YAML file within limits, with every scalar left as the text that was typed.

YAML's own guesses harm settings: ``2.5e9`` is a string, ``010`` is 8 and ``NO`` is false. Here the getter
that asks for a value gives it its type, and no tag can construct anything.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from skysounder.errors import InputError
from skysounder.tables.text import read_text
from skysounder.tables.yaml_section import Section, fold_key

MAX_YAML_BYTES = 2**20
MAX_YAML_DEPTH = 32
MAX_YAML_VALUES = 100_000  # with every alias expanded
MAX_YAML_ALIASES = 10_000

_NULLS = ("", "~", "null")


class _Builder:
    """Turns parser events into dicts, lists, strings and ``None``."""

    def __init__(self, events: Iterator[Any], source: object) -> None:
        self._events = events
        self._source = source
        self._anchors: dict[str, tuple[Any, int, int]] = {}
        self._values = 0
        self._aliases = 0
        self._deepest = 0

    def document(self) -> Any:
        documents = []
        for event in self._events:
            if isinstance(event, yaml.NodeEvent) and (value := self._value(event, 1)) is not None:
                documents.append(value)
                if len(documents) > 1:
                    raise self._error(event, "a second document starts; keep one per file")
        return documents[0] if documents else None

    def _error(self, event: Any, cause: str) -> InputError:
        return InputError(f"{self._source}, line {event.start_mark.line + 1}: {cause}")

    def _count(self, event: Any, values: int, depth: int) -> None:
        self._values += values
        self._deepest = max(self._deepest, depth)
        if depth > MAX_YAML_DEPTH:
            raise self._error(event, f"nests deeper than the limit of {MAX_YAML_DEPTH}; flatten it")
        if self._values > MAX_YAML_VALUES:
            raise self._error(event, f"expands past the limit of {MAX_YAML_VALUES} values; split the file")

    def _alias(self, event: Any, depth: int) -> Any:
        self._aliases += 1
        if self._aliases > MAX_YAML_ALIASES:
            raise self._error(event, f"is past the limit of {MAX_YAML_ALIASES} aliases; split the file")
        if event.anchor not in self._anchors:
            raise self._error(
                event, f"*{event.anchor:.40} has no finished anchor above it; quote or define it"
            )
        value, size, height = self._anchors[event.anchor]
        self._count(event, size, depth + height)
        return value

    def _value(self, event: Any, depth: int) -> Any:
        if isinstance(event, yaml.AliasEvent):
            return self._alias(event, depth)
        values_before, deepest_before, self._deepest = self._values, self._deepest, 0
        self._count(event, 1, depth)
        value: Any
        if isinstance(event, yaml.ScalarEvent):
            value = None if not event.style and event.value.lower() in _NULLS else event.value
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self._value(item, depth + 1) for item in self._children()]
        else:
            value = self._mapping(depth + 1)
        if event.anchor:
            self._anchors[event.anchor] = (value, self._values - values_before, self._deepest - depth)
        self._deepest = max(self._deepest, deepest_before)
        return value

    def _children(self) -> Iterator[Any]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _mapping(self, depth: int) -> dict[str, Any]:
        own: dict[str, tuple[str, Any]] = {}
        merged: dict[str, tuple[str, Any]] = {}
        for event in self._children():
            key = self._value(event, depth)
            if not isinstance(key, str):
                raise self._error(event, "a key is missing or is not plain text; write 'name: value'")
            value = self._value(next(self._events), depth)
            if key == "<<":
                for base in reversed(value) if isinstance(value, list) else [value]:
                    if not isinstance(base, dict):
                        raise self._error(event, "'<<' merges something that has no keys; give it a mapping")
                    merged.update({fold_key(name): (name, item) for name, item in base.items()})
            elif fold_key(key) in own:
                raise self._error(event, f"the key {key!r:.60} appears twice; remove one")
            else:
                own[fold_key(key)] = (key, value)
        return dict({**merged, **own}.values())


def _syntax_error(error: Exception, text: str, source: object) -> InputError:
    mark = getattr(error, "problem_mark", None)
    problem = getattr(error, "problem", None) or str(error).partition("\n")[0]
    where, line = (f", line {mark.line + 1}", text.split("\n")[mark.line :][:1]) if mark else ("", [])
    remedy = "check its indentation, colons, brackets and quotes"
    if "\t" in "".join(line):
        remedy = "use spaces in place of tabs"
    elif "\\" in "".join(line):
        remedy = "write paths with / or in single quotes"
    return InputError(f"{source}{where}: is not valid YAML ({problem:.100}); {remedy}")


def parse_yaml(text: str, source: str | Path) -> Section:
    """:func:`read_yaml` for text.

    Parameters
    ----------
    text : str
        One YAML or JSON document.
    source : str or path
        Names it in messages, and anchors relative paths.

    Returns
    -------
    Section
        The top mapping.

    Raises
    ------
    InputError
        If the text is not one valid mapping, repeats a key or is past a limit.

    Examples
    --------
    >>> settings = parse_yaml("{Frequency_Hz: 2.5 GHz, serial: 0031E5}", "radio.yaml")
    >>> settings.number("frequency_hz"), settings.text("serial"), settings.flag("live", False)
    (2500000000.0, '0031E5', False)
    """
    text = text.replace("\xa0", " ")  # what a web page or a word processor leaves in pasted text
    try:
        document = _Builder(yaml.parse(text, Loader=yaml.SafeLoader), source).document()
    except InputError:
        raise
    except (yaml.YAMLError, ValueError, OverflowError) as error:
        raise _syntax_error(error, text, source) from None
    if not isinstance(document, dict):
        cause = "is empty" if document is None else "holds no keys"
        raise InputError(f"{source}: {cause}; write its settings as 'name: value' lines")
    return Section(document, source)


def read_yaml(path: str | Path) -> Section:
    """Read a YAML (or JSON) file of settings. Every value stays text until a getter gives it a type.

    Parameters
    ----------
    path : str or path
        At most 1 MiB, 32 levels and 100 000 values.

    Returns
    -------
    Section
        The top mapping.

    Raises
    ------
    InputError
        If the file cannot be read, is not one valid mapping, repeats a key or is past a limit.
    """
    return parse_yaml(read_text(path, max_bytes=MAX_YAML_BYTES), path)
