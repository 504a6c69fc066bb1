"""How a remedy names a setting: as a command's option, or as what stands for that in a file."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Speller = Callable[[str, str], str]


def as_option(flag: str, value: str) -> str:
    return f"{flag} {value}".rstrip()


_speller: ContextVar[Speller] = ContextVar("speller", default=as_option)


def option(flag: str, value: str = "") -> str:
    """The setting that the command line calls ``flag``, with an example of its value."""
    return _speller.get()(flag, value)


def named_option(flag: str) -> str:
    """`option`, inside a sentence."""
    return option(flag).rstrip(":")


@contextmanager
def spelled_by(speller: Speller) -> Iterator[None]:
    """Have the readers inside this block name their settings through ``speller``."""
    token = _speller.set(speller)
    try:
        yield
    finally:
        _speller.reset(token)
