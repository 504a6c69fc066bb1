"""Reasons to doubt a result. The library makes them, and they travel with the result that they concern.

Programs should branch on `Caution.code`, which keeps its meaning in later releases. The words may change.
"""

import logging
import threading
import warnings
from collections import Counter
from collections.abc import Container, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

from skysounder.errors import RangeWarning

__all__ = ["Caution", "collecting"]

# A loop that runs all day must not fill the memory with one complaint.
MAX_COLLECTED_PER_CODE = 100
_PLACES = ("flight", "hover", "channel")

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Caution:
    """One reason to doubt a result, and what to do about it. ``str()`` gives it as one line.

    Attributes
    ----------
    code : str
        Its kind, such as ``tone_at_dc``. The manual's page on cautions lists them all.
    text : str
        What was found, and what that does to the result.
    remedy : str
        What the user can do.
    flight, hover, channel : str, int, int, or None
        Where it applies, if not to the whole result. Hovers count from 1 and channels from 0.
    """

    code: str
    text: str
    remedy: str
    _: KW_ONLY
    flight: str | None = None
    hover: int | None = None
    channel: int | None = None

    def __str__(self) -> str:
        place = ", ".join(f"{name} {value}" for name, value in self._place().items())
        return f"{place}{': ' * bool(place)}{self.text}; {self.remedy}"

    def document(self) -> dict[str, Any]:
        """The entry in a JSON result's ``cautions``.

        Returns
        -------
        dict
            ``code``, ``text`` and ``remedy``, and those of ``flight``, ``hover`` and ``channel`` that apply.
        """
        return {"code": self.code, "text": self.text, "remedy": self.remedy, **self._place()}

    def _place(self) -> dict[str, Any]:
        return {name: value for name in _PLACES if (value := getattr(self, name)) is not None}


class _Collector:
    def __init__(self, *, with_workers: bool = False) -> None:
        self.thread, self.with_workers = threading.get_ident(), with_workers
        self.cautions: list[Caution] = []
        self._counts: Counter[str] = Counter()

    def add(self, caution: Caution) -> None:
        if self._counts[caution.code] < MAX_COLLECTED_PER_CODE and caution not in self.cautions:
            self._counts[caution.code] += 1
            self.cautions.append(caution)


_collectors: list[_Collector] = []
_muted = threading.local()


def _collect(caution: Caution) -> None:
    active = list(_collectors)
    # A thread that collects for itself is a job of its own, as each flight is on a Dask worker.
    own = [collector for collector in active if collector.thread == threading.get_ident()]
    for collector in own or [collector for collector in active if collector.with_workers]:
        collector.add(caution)


@contextmanager
def collecting(*, with_workers: bool = False) -> Iterator[list[Caution]]:
    """Gather the cautions that readers and models give inside a ``with`` block. They are still logged.

    A whole job, such as ``analyze_recording``, does this itself and returns them with its result.

    Parameters
    ----------
    with_workers : bool
        Also gather those from threads that collect nothing themselves, such as a flowgraph's.

    Yields
    ------
    list of Caution
        It grows as they are given, without repeats, up to 100 of each code.

    Examples
    --------
    >>> from skysounder.models.pathloss_published import PRESETS
    >>> with collecting() as cautions:
    ...     loss_db = PRESETS["a2a-ci"].loss_db(5000)
    >>> [caution.code for caution in cautions]
    ['extrapolated']
    """
    collector = _Collector(with_workers=with_workers)
    _collectors.append(collector)
    try:
        yield collector.cautions
    finally:
        _collectors.remove(collector)


def warn(*cautions: Caution) -> None:
    """For what is found on the way: log each caution, and hand it to whoever is collecting.

    What a job concludes at its end is only returned with its result.
    """
    for caution in cautions:
        _collect(caution)
        if not getattr(_muted, "log", False):
            _log.warning("%s", caution, extra={"code": caution.code})


def warn_of_range(caution: Caution) -> None:
    """As `warn`, for a model: Python shows a ``RangeWarning`` once, however often a loop causes it."""
    if not getattr(_muted, "ranges", False):
        _collect(caution)
        warning = RangeWarning(str(caution))
        warning.code = caution.code
        warnings.warn(warning, stacklevel=4)


@contextmanager
def _muting(what: str) -> Iterator[None]:
    before = getattr(_muted, what, False)
    setattr(_muted, what, True)
    try:
        yield
    finally:
        setattr(_muted, what, before)


def beyond_range() -> AbstractContextManager[None]:
    """Ask models outside their ranges on purpose, as a figure's curve does."""
    return _muting("ranges")


def held_back() -> AbstractContextManager[None]:
    """Collect this thread's cautions without logging them, for a caller that will."""
    return _muting("log")


class WarnOnce:
    """`warn` for a loop that runs for hours: cautions with one code and one remedy count as one."""

    def __init__(self) -> None:
        self._seen: set[tuple[str, str]] = set()

    def __call__(self, caution: Caution) -> None:
        if (caution.code, caution.remedy) not in self._seen:
            self._seen.add((caution.code, caution.remedy))
            warn(caution)


def of_file(name: str, cautions: Iterable[Caution]) -> list[Caution]:
    """The same cautions, each saying which file it concerns."""
    return [replace(caution, text=f"{name}: {caution.text}") for caution in cautions]


def lines(cautions: Iterable[Caution]) -> list[str]:
    """Cautions as the ``warnings`` and ``problems`` fields hold them."""
    return [str(caution) for caution in cautions]


def split_by(cautions: Iterable[Caution], field: Container[str]) -> tuple[list[Caution], list[Caution]]:
    """The cautions that a ``warnings`` or ``problems`` field holds, and the others."""
    held: list[Caution] = []
    others: list[Caution] = []
    for caution in cautions:
        (held if str(caution) in field else others).append(caution)
    return held, others


def sentence(caution: Caution) -> str:
    """A caution's text and remedy as running text."""
    return f"{caution.text[0].upper()}{caution.text[1:]}; {caution.remedy}."
