"""The beam selector as a message block. Its model loads when one is made, as the radio lacks it."""

from dataclasses import replace
from typing import Any

from skysounder.blocks._runtime.answering import Answering, preset_link
from skysounder.checks import one_of
from skysounder.errors import InputError


class beam_selector(Answering):
    """Answers each ``sweep`` message with a ``beam`` message.

    The message port ``in`` takes the bridge's dictionaries, and ignores other topics. ``out`` sends the
    chosen pair, with the sweep's ``sweep_id``. A bad message is counted in ``dropped``. It has no streams.

    Parameters
    ----------
    distance_m : float
        Between the two ends. A sweep's own ``distance_m`` comes first.
    hover : str
        How the transmitter moves: ``gps``, ``rtk`` or ``fixed``.
    method : str
        How the pair is chosen: ``model``, ``recentred``, ``weighted`` or ``argmax``.
    codebook : str
        The beams' angles: a name or a file, as for ``load_codebook``.
    angle_sign : int, optional
        1, or -1 if the radios count their angles the other way from the positions. By default the sweep
        decides, and else it is 1.

    Raises
    ------
    InputError
        If a value is unknown or out of range.
    """

    def __init__(
        self,
        distance_m: float = 6.0,
        *,
        hover: str = "gps",
        method: str = "model",
        codebook: str = "sounder",
        angle_sign: int | None = None,
    ) -> None:
        from skysounder.beams import load_codebook

        super().__init__()
        if angle_sign not in (1, -1, None):
            raise InputError(f"angle_sign is {angle_sign!r}; give 1, -1 or None")
        self._link, self._codebook = preset_link(distance_m, hover), load_codebook(codebook)
        self._angle_sign = angle_sign
        self.set_method(method)

    def set_method(self, method: str) -> None:
        """Change how the pair is chosen, from the next sweep on.

        Parameters
        ----------
        method : str
            One of ``skysounder.beams.METHODS``.

        Raises
        ------
        InputError
            If there is no such method.
        """
        from skysounder.beams import METHODS

        one_of("method", method, METHODS)
        self._method = method

    def answer(self, body: dict[str, Any]) -> dict[str, Any] | None:
        from skysounder.beams import select
        from skysounder.beams.message_bodies import choice_fields, sweep_from

        if body.get("topic", "sweep") != "sweep":
            return None
        sweep = sweep_from(body, self._codebook)
        link = replace(self._link, distance_m=sweep.distance_m or self._link.distance_m)
        choice = select(sweep, link, method=self._method, angle_sign=self._angle_sign)
        for caution in choice.cautions:
            self._warn(caution)
        known = {"sweep_id": body["sweep_id"]} if "sweep_id" in body else {}
        return {"topic": "beam", **known, **choice_fields(choice), "simulated": sweep.simulated}
