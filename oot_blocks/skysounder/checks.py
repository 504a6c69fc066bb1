"""Argument checks. Each refuses with the name, the value and what to give, and NaN fails them all."""

import math
import numbers
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skysounder.errors import InputError


def _floats(name: str, value: Any, wanted: str) -> np.ndarray:
    try:
        if not isinstance(value, str | bytes | complex | None):
            return np.asarray(value, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{name} is {value!r:.40}; give {wanted}")


def within(name: str, value: ArrayLike, low: float, high: float, unit: str = "") -> Any:
    """``value`` as floats, refusing any outside ``low..high``."""
    wanted = f"a value from {low:g} to {high:g} {unit}".rstrip()
    values = _floats(name, value, wanted)
    bad = values[~((values >= low) & (values <= high))]
    if bad.size:
        raise InputError(f"{name} is {bad[0]:g}; give {wanted}")
    return values


def whole(name: str, value: Any, low: int, high: int) -> int:
    """``value`` as an integer in ``low..high``. A float will do, as Companion's variables are often 3e3."""
    wanted = f"a whole number from {low} to {high}"
    number = _floats(name, value, wanted)
    if number.ndim or not low <= float(number) <= high or number % 1:
        raise InputError(f"{name} is {value!s:.40}; give {wanted}")
    return int(value if isinstance(value, numbers.Integral) else number)


def finite_number(name: str, value: Any, *, above: float = -math.inf) -> float:
    """``value`` as a finite float greater than ``above``."""
    wanted = "a finite number" + ("" if above == -math.inf else f" above {above:g}")
    number = _floats(name, value, wanted)
    if number.ndim or not above < number < math.inf:
        raise InputError(f"{name} is {value!s:.40}; give {wanted}")
    return float(number)


def one_of(name: str, value: object, choices: Collection[str]) -> None:
    """Refuse a ``value`` that is not among ``choices``."""
    if value not in tuple(choices):
        raise InputError(f"{name} is {value!r:.40}; give one of {', '.join(choices)}")


def listed(values: Any) -> list[Any]:
    """``values`` as a list. A lone value, a text included, is a list of one."""
    several = isinstance(values, Sequence | np.ndarray) and not isinstance(values, str | bytes)
    return list(values) if several else [values]


def one_each(name: str, values: Any, count: int, what: str) -> list[Any]:
    """A value for each of ``count`` things called ``what``, from one for all or one for each."""
    given = listed(values)
    if len(given) not in (1, count):
        things, choice = (what, "one") if count == 1 else (f"{what}s", "one, or one for each")
        raise InputError(f"{name} has {len(given)} values for {count} {things}; give {choice}")
    return given * (count // len(given))
