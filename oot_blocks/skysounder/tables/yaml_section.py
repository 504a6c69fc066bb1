"""Typed access to one mapping of a settings file, with errors that name the file and the key."""

import difflib
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from skysounder.errors import InputError
from skysounder.tables.dates import NO_TIME, parse_times
from skysounder.tables.names import fold
from skysounder.tables.numbers import is_ambiguous, number_of_key

_REQUIRED: Any = object()
_FLAGS = {
    "true": True,
    "yes": True,
    "on": True,
    "1": True,
    "false": False,
    "no": False,
    "off": False,
    "0": False,
}
_TYPOGRAPHIC_QUOTES = "\u201c\u201d\u201e\u2018\u2019"


def fold_key(key: str) -> str:
    """A key without letter case, and with underscores for spaces and hyphens."""
    return re.sub(r"[\s-]+", "_", fold(key))


class Section:
    """One mapping of a settings file, with getters whose errors name the file and the key.

    Keys match whatever their letter case, and spaces and hyphens count as underscores. A key with no value
    counts as absent. A getter without a ``default`` refuses a missing key. Call :meth:`only` first, so that a
    misspelt key is reported as such. `read_yaml` and `parse_yaml` make one.

    Parameters
    ----------
    values : mapping
        Its values are text, lists, dicts or ``None``. Numbers are still text.
    source : str or path
        The file. It starts each message, and relative paths count from its folder.
    where : str
        What messages put before a key, such as ``flights[2].``. Empty at the top of a file.
    """

    def __init__(self, values: Mapping[str, Any], source: str | Path, where: str = "") -> None:
        self.source = source
        self._where = where
        self._written = tuple(values)
        self._values = {fold_key(key): value for key, value in values.items()}

    def __contains__(self, key: str) -> bool:
        return self.raw(key) is not None

    def __iter__(self) -> Iterator[str]:
        """The keys as they were written."""
        return iter(self._written)

    def error(self, key: str, cause: str) -> InputError:
        """An error of the form "file: flights[2].key cause".

        Parameters
        ----------
        key : str
            The key at fault.
        cause : str
            The rest of the sentence, with its remedy.

        Returns
        -------
        InputError
            For the caller to raise.
        """
        return InputError(f"{self.source}: {self._where}{key:.60} {cause}")

    def only(self, *known: str) -> "Section":
        """Refuse any other key, naming the nearest known one.

        Parameters
        ----------
        *known : str
            The keys that are allowed. None of them has to be present.

        Returns
        -------
        Section
            This section, so that calls can be chained.

        Raises
        ------
        InputError
            If it holds another key.
        """
        allowed = {fold_key(key): key for key in known}
        for key in self._written:
            if fold_key(key) in allowed:
                continue
            if near := difflib.get_close_matches(fold_key(key)[:60], allowed, n=1, cutoff=0.5):
                remedy = f"did you mean '{allowed[near[0]]}'?"
            elif key.isdigit():
                remedy = "inside braces write decimals with a point, not a comma"
            else:
                remedy = f"the keys here are {', '.join(known)}"
            raise self.error(key, f"is not a known key; {remedy}")
        return self

    def raw(self, key: str) -> Any:
        """A value as it was read, for a key that may have several shapes.

        Parameters
        ----------
        key : str
            The key, in any letter case.

        Returns
        -------
        str, list, dict or None
            ``None`` if the key is absent or has no value.
        """
        return self._values.get(fold_key(key))

    def text(self, key: str, default: Any = _REQUIRED) -> Any:
        """A string, exactly as typed: a serial number such as ``0031E5`` keeps its form.

        Parameters
        ----------
        key : str
            The key, in any letter case.
        default : optional
            Returned unchanged if the key is absent. Without it the key is required.

        Returns
        -------
        str
            Without any typographic quotes around it.

        Raises
        ------
        InputError
            If a required key is missing, or it holds a list or a mapping.
        """
        return self._get(key, default, self._text)

    def number(
        self,
        key: str,
        default: Any = _REQUIRED,
        *,
        at_least: float = -math.inf,
        at_most: float = math.inf,
        above: float = -math.inf,
    ) -> Any:
        """A finite float within the bounds. ``2.5e9``, ``1,5`` and, for a key in Hz, ``2.5 GHz`` all work.

        Parameters
        ----------
        key : str
            The key. A unit at its end, as in ``frequency_hz``, is that of the result.
        default : optional
            Returned unchanged if the key is absent. Without it the key is required.
        at_least, at_most : float
            Bounds that the value may equal.
        above : float
            A bound that it must exceed.

        Returns
        -------
        float
            The value. A default is not checked against the bounds.

        Raises
        ------
        InputError
            If a required key is missing, or its value is no finite number, is out of bounds, or reads two
            ways as ``1,234`` does.
        """
        if key not in self:
            return self._get(key, default, self._number)
        value = self._number(key, self.raw(key))
        for broken, rule in (
            (value < at_least, f"at least {at_least:g}"),
            (value <= above, f"more than {above:g}"),
            (value > at_most, f"at most {at_most:g}"),
        ):
            if broken:
                raise self.error(key, f"is {value:g}; give {rule}")
        return value

    def integer(
        self, key: str, default: Any = _REQUIRED, *, at_least: float = -(2**53), at_most: float = 2**53
    ) -> Any:
        """A whole number within the bounds.

        Parameters
        ----------
        key : str
            The key, in any letter case.
        default : optional
            Returned unchanged if the key is absent. Without it the key is required.
        at_least, at_most : float
            Bounds that the value may equal.

        Returns
        -------
        int
            The value, which may be written in any way that `number` reads.

        Raises
        ------
        InputError
            If a required key is missing, or its value is no whole number or is out of bounds.
        """
        value = self.number(key, default, at_least=at_least, at_most=at_most)
        if key in self and not value.is_integer():
            raise self.error(key, f"is {value:g}; give a whole number")
        return int(value) if key in self else value

    def flag(self, key: str, default: Any = _REQUIRED) -> Any:
        """True or false; also yes, no, on, off, 1 and 0.

        Parameters
        ----------
        key : str
            The key, in any letter case.
        default : optional
            Returned unchanged if the key is absent. Without it the key is required.

        Returns
        -------
        bool
            The value, whatever its letter case.

        Raises
        ------
        InputError
            If a required key is missing, or it holds another word.
        """
        return _FLAGS[self.choice(key, _FLAGS)] if key in self else self._get(key, default, self._text)

    def choice(self, key: str, options: Iterable[str], default: Any = _REQUIRED) -> Any:
        """One of a fixed set of words, in any letter case.

        Parameters
        ----------
        key : str
            The key, in any letter case.
        options : iterable of str
            The words that are allowed.
        default : optional
            Returned unchanged if the key is absent. Without it the key is required.

        Returns
        -------
        str
            The option, spelled as it is in ``options``.

        Raises
        ------
        InputError
            If a required key is missing, or it holds another word.
        """
        spelled = {fold(option): option for option in options}
        value = self.text(key, default)
        if key in self and fold(value) not in spelled:
            raise self.error(key, f"is {value!r:.60}; give one of {', '.join(spelled.values())}")
        return spelled[fold(value)] if key in self else value

    def path(self, key: str, default: Any = _REQUIRED) -> Any:
        """A path, relative to the file that holds it. Backslashes and ``~`` are understood.

        Parameters
        ----------
        key : str
            The key, in any letter case.
        default : optional
            Returned unchanged if the key is absent. Without it the key is required.

        Returns
        -------
        Path
            Joined to the folder of ``source``, unless it is absolute. It need not exist.

        Raises
        ------
        InputError
            If a required key is missing, or its value is not printable text.
        """
        return self._get(key, default, self._path)

    def time(self, key: str, default: Any = _REQUIRED) -> Any:
        """A date and time, such as ``2024-11-29T09:05:06Z``. One without a zone is UTC.

        Parameters
        ----------
        key : str
            The key, in any letter case.
        default : optional
            Returned unchanged if the key is absent. Without it the key is required.

        Returns
        -------
        int
            UTC nanoseconds since 1970.

        Raises
        ------
        InputError
            If a required key is missing, or its value is no date and time, or reads two ways.
        """
        return self._get(key, default, self._time)

    def section(self, key: str, default: Any = _REQUIRED) -> Any:
        """A nested mapping.

        Parameters
        ----------
        key : str
            The key, in any letter case.
        default : optional
            Returned unchanged if the key is absent. Without it the key is required.

        Returns
        -------
        Section
            Its messages give the whole way to a key, as in ``receiver.gain_db``.

        Raises
        ------
        InputError
            If a required key is missing, or it holds no mapping.
        """
        return self._get(key, default, self._section)

    def texts(self, key: str, default: Any = _REQUIRED) -> Any:
        """A list of strings. In this and the other list getters, a single value is a list of one.

        Parameters
        ----------
        key : str
            The key, in any letter case.
        default : optional
            Returned unchanged if the key is absent. Without it the key is required.

        Returns
        -------
        list of str
            Each as `text` gives it.

        Raises
        ------
        InputError
            If a required key is missing, or an item is empty, a list or a mapping.
        """
        return self._list(key, default, self._text)

    def paths(self, key: str, default: Any = _REQUIRED) -> Any:
        """A list of paths, each as for `path`. A lone one is a list of one.

        Parameters
        ----------
        key : str
            The key, in any letter case.
        default : optional
            Returned unchanged if the key is absent. Without it the key is required.

        Returns
        -------
        list of Path

        Raises
        ------
        InputError
            If a required key is missing, or an item is not printable text.
        """
        return self._list(key, default, self._path)

    def numbers(self, key: str, default: Any = _REQUIRED) -> Any:
        """A list of finite floats.

        Parameters
        ----------
        key : str
            The key. A unit at its end is that of the results.
        default : optional
            Returned unchanged if the key is absent. Without it the key is required.

        Returns
        -------
        list of float
            Each as `number` reads it. A single value is a list of one.

        Raises
        ------
        InputError
            If a required key is missing, or an item is no finite number.
        """
        return self._list(key, default, self._number)

    def sections(self, key: str, default: Any = _REQUIRED) -> Any:
        """A list of mappings. Messages count them from 1.

        Parameters
        ----------
        key : str
            The key, in any letter case.
        default : optional
            Returned unchanged if the key is absent. Without it the key is required.

        Returns
        -------
        list of Section
            A single mapping is a list of one.

        Raises
        ------
        InputError
            If a required key is missing, or an item is no mapping.
        """
        return self._list(key, default, self._section)

    def _get(self, key: str, default: Any, convert: Callable[[str, Any], Any]) -> Any:
        if key in self:
            return convert(key, self.raw(key))
        if default is _REQUIRED:
            raise self.error(key, "is missing; add it")
        return default

    def _list(self, key: str, default: Any, convert: Callable[[str, Any], Any]) -> Any:
        def each(key: str, value: Any) -> list[Any]:
            items = value if isinstance(value, list) else [value]
            return [convert(f"{key}[{index}]", item) for index, item in enumerate(items, 1)]

        return self._get(key, default, each)

    def _text(self, key: str, value: Any) -> str:
        if not isinstance(value, str):
            found = "empty" if value is None else "a list" if isinstance(value, list) else "a mapping"
            raise self.error(key, f"is {found}; give a single value")
        quoted = len(value) > 1 and value[0] in _TYPOGRAPHIC_QUOTES and value[-1] in _TYPOGRAPHIC_QUOTES
        return value[1:-1] if quoted else value

    def _number(self, key: str, value: Any) -> float:
        text = self._text(key, value)
        if is_ambiguous(text, ","):
            raise self.error(key, f"is {text!r}, where ',' may mark decimals or thousands; write it without")
        number = number_of_key(key.partition("[")[0], text.replace("_", ""))
        if number is None or not math.isfinite(number):
            raise self.error(key, f"is {text!r:.60}; give a finite number in the key's own unit")
        return number

    def _path(self, key: str, value: Any) -> Path:
        text = self._text(key, value)
        if not text.strip() or not text.isprintable():
            raise self.error(key, f"is {text!r:.60}; give a path, written with / or in single quotes")
        path = Path(text.replace("\\", "/"))
        return Path(self.source).parent / (path.expanduser() if path.parts[:1] == ("~",) else path)

    def _time(self, key: str, value: Any) -> int:
        text = self._text(key, value)
        time = int(parse_times([text], f"{self.source}: {self._where}{key}")[0])
        if time == NO_TIME:
            raise self.error(key, f"is {text!r:.60}; give a date and time such as 2024-11-29T09:05:06Z")
        return time

    def _section(self, key: str, value: Any) -> "Section":
        if not isinstance(value, dict):
            raise self.error(key, "holds no keys; write its settings as 'name: value'")
        return Section(value, self.source, f"{self._where}{key}.")
