"""The pairs that other programs ask for over the bridge."""

import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from skysounder.beams import METHODS, Sweep
from skysounder.cautions import Caution
from skysounder.control.steering import Pair
from skysounder.errors import DeviceError

EXTERNAL = "external"
"""The method that leaves the choice to a subscriber, and the name of a subscriber that gives none."""
TRACK = "track"
"""The name of our own tracker."""
MAX_CLIENTS = 8
# A name goes into spreadsheets, terminals and figures, where other signs have powers.
_NAME = re.compile(r"[^\W_][\w .,:'()/+-]{0,39}")
_NAME_RULE = "use up to 40 letters, digits, spaces and _.,:'()/+- that start with a letter or digit"


class RefusedPairError(DeviceError):
    """A sweep's answer was no pair. A caution has said why."""

    def __init__(self) -> None:
        super().__init__(
            "the client answered with beams that are missing or were not swept",
            remedy="mend its beam message",
        )


class Wish(NamedTuple):
    """``pair`` is ``None`` if it was refused. ``answers`` is whether the message names the sweep."""

    method: str
    pair: Pair | None
    answers: bool


def _fault(body: Mapping[str, Any], field: str, swept: list[int]) -> tuple[str, str] | None:
    """What is wrong with one end's beam, and the remedy."""
    if (beam := body.get(field)) is None:
        return f"has no {field}", "send tx_beam and rx_beam"
    if type(beam) is not int:
        remedy = "send integers from the sweep's tx_beam and rx_beam, and not degrees"
        return f"has {field} {beam!r:.30}, which is no beam index", remedy
    if beam not in swept:
        remedy = "take the indices from the sweep's tx_beam and rx_beam"
        return f"has {field} {beam!r:.30}, which was not swept", remedy
    return None


class Clients:
    """Reads ``beam`` messages, and tells ``warn`` of what is wrong with them."""

    def __init__(self, warn: Callable[[Caution], None]) -> None:
        self._warn = warn
        self._names: set[str] = set()

    def wish(self, body: Mapping[str, Any], sweep: Sweep) -> Wish | None:
        """``None`` for a message about another sweep, as a repeated one without an id may be."""
        answers = body.get("sweep_id") is not None
        if str(body["sweep_id"]) != sweep.sweep_id if answers else body.get("repeat"):
            if answers and not str(body["sweep_id"]).isdecimal():
                text = f"a client's beam message has sweep_id {body['sweep_id']!r:.30}, which no sweep had"
                self._warn(Caution("beam_refused", text, "copy it from the sweep message"))
            return None
        name = self._name(body.get("method"))
        for field in ("tx_beam", "rx_beam"):
            if fault := _fault(body, field, getattr(sweep, field).tolist()):
                self._warn(Caution("beam_refused", f"the beam message of {name} {fault[0]}", fault[1]))
                return Wish(name, None, answers)
        return Wish(name, (body["tx_beam"], body["rx_beam"]), answers)

    def _name(self, given: object) -> str:
        if given in (None, EXTERNAL, *METHODS):  # the Beam Selector block sends a selector's name
            return EXTERNAL
        if not isinstance(given, str) or not _NAME.fullmatch(given):
            remedy = _NAME_RULE
        elif given == TRACK:
            remedy = "use a name that is not our tracker's"
        elif given not in self._names and len(self._names) == MAX_CLIENTS:
            remedy = f"use at most {MAX_CLIENTS} names in a run"
        else:
            self._names.add(given)
            return given
        self._warn(Caution("client_renamed", f"the method {given!r:.60} is scored as {EXTERNAL}", remedy))
        return EXTERNAL
