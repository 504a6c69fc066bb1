"""Cautions for the terminal and the reports. A day of flying repeats itself, so they are grouped."""

from collections import defaultdict
from collections.abc import Container, Iterable
from typing import NamedTuple

from skysounder.cautions import Caution
from skysounder_apps.terminal import warn

_MOST_OF_A_CODE = 4
_MOST_PLACES = 6
_MOST_NUMBERS = 12


class Group(NamedTuple):
    """Cautions that differ only in where they apply."""

    code: str
    where: str
    text: str
    remedy: str

    def __str__(self) -> str:
        return f"{self.where}{': ' * bool(self.where)}{self.text}; {self.remedy}"


def _some(words: list[str], most: int, joint: str) -> str:
    return joint.join(words[:most]) + (f" and {len(words) - most} more" if len(words) > most else "")


def _numbered(name: str, numbers: Iterable[int | None]) -> str:
    known = [str(number) for number in dict.fromkeys(numbers) if number is not None]
    return f"{name}{'s' * (len(known) > 1)} {_some(known, _MOST_NUMBERS, ', ')}" if known else ""


def _where(cautions: list[Caution]) -> str:
    channels = defaultdict(list)
    for caution in cautions:
        channels[caution.flight, caution.hover].append(caution.channel)
    hovers = defaultdict(list)
    for (flight, hover), numbers in channels.items():
        hovers[flight, _numbered("channel", numbers)].append(hover)
    places = [
        ", ".join(filter(None, [flight and f"flight {flight}", _numbered("hover", numbers), on]))
        for (flight, on), numbers in hovers.items()
    ]
    return _some(places, _MOST_PLACES, "; ")


def grouped(cautions: Iterable[Caution]) -> list[Group]:
    """A group for each wording. Where a code has many with one remedy, the first stands for the others."""
    by_code: dict[tuple[str, str], dict[str, list[Caution]]] = defaultdict(lambda: defaultdict(list))
    for caution in cautions:
        by_code[caution.code, caution.remedy][caution.text].append(caution)
    groups = []
    for (code, _), wordings in by_code.items():
        alike = list(wordings.values())
        of_hovers = all(same[0].hover is not None for same in alike)
        if of_hovers and len(alike) > _MOST_OF_A_CODE:
            first, where = alike[0][0], _where([caution for same in alike for caution in same])
            groups.append(Group(code, where, f"in the first, {first.text}", first.remedy))
        else:
            groups += [Group(code, _where(same), same[0].text, same[0].remedy) for same in alike]
    return groups


def warn_of(cautions: Iterable[Caution], shown: Container[Caution] = (), *, about: object = None) -> None:
    """Put a result's cautions on stderr, but for those ``shown`` as they arose. ``about`` names its file."""
    for group in grouped(caution for caution in cautions if caution not in shown):
        warn(group if about is None else f"{about}: {group}", group.code)
