"""Questions to the person at the bench. They go to stderr, so that stdout holds only the result."""

import math
import sys
import textwrap
from collections.abc import Sequence

from skysounder.errors import SkySounderError
from skysounder_apps.terminal import note, printable


class NoAnswerError(SkySounderError):
    """Standard input ended, so nobody is there to ask."""


def tell(text: str) -> None:
    note(textwrap.fill(printable(text), 78))


def ask(question: str) -> str:
    print(f"{question}: ", end="", file=sys.stderr, flush=True)
    if not (line := sys.stdin.readline()):
        note("")
        raise NoAnswerError("there is no terminal to ask; name one step, and give its values and --yes")
    return line.strip()


def choose(question: str, others: Sequence[str]) -> str:
    """The first letter of one of ``others``, or an empty string for Enter."""
    keys = "".join(f", {word[0]} to {word}" for word in others)
    while True:
        answer = ask(f"Enter to {question}{keys}").lower()
        if not answer or any(word.startswith(answer) for word in others):
            return answer[:1]


def ask_numbers(
    question: str, low: float, high: float, *, default: Sequence[float] = (), most: int = 1
) -> list[float]:
    """Up to ``most`` numbers, apart by spaces. A decimal comma and a typographic minus are understood."""
    shown = f" [{' '.join(f'{value:g}' for value in default)}]" if default else ""
    while True:
        words = ask(question + shown).replace("\u2212", "-").split()
        try:
            values = [float(word.rstrip(",").replace(",", ".")) for word in words] or list(default)
        except ValueError:
            values = [math.nan]
        if 1 <= len(values) <= most and all(low <= value <= high for value in values):
            return values
        note(f"give {'one number' if most == 1 else f'up to {most} numbers'} from {low:g} to {high:g}")
