"""The beam tracker as a message block. Its model loads when one is made, as the radio lacks it."""

import math
import time
from typing import TYPE_CHECKING, Any

from skysounder.blocks._runtime.answering import Answering, preset_link
from skysounder.bridge.messages import finite
from skysounder.checks import within
from skysounder.errors import InputError
from skysounder.utc import NS_PER_S, format_utc, parse_utc

if TYPE_CHECKING:
    from skysounder.beams import BeamTracker, Sweep

_LEAP_S = 5.0
_ASK_EVERY_S = 5.0


class beam_tracker(Answering):
    """Moves the beams between sweeps, by a ``skysounder.beams.BeamTracker``.

    The message port ``in`` takes the bridge's dictionaries: each ``sweep`` starts it anew, and ``position``
    messages and ``link`` events feed it. They are placed by their ``time_utc``, or else by their arrival.
    ``out`` sends a ``beam`` message after a sweep and whenever the pair changes, and a ``sweep_request``
    event when the link is lost. A bad message is counted in ``dropped``. It has no streams.

    Parameters
    ----------
    distance_m : float
        Between the two ends. A sweep's own ``distance_m`` comes first.
    latency_s : float
        From a message's time until the pair that answers it is in use, from 0 to 60.
    max_switch_hz : float
        The pair changes at most this often.
    hover : str
        Roughly how far the transmitter moves: ``gps``, ``rtk`` or ``fixed``.
    codebook : str
        The beams' angles: a name or a file, as for ``load_codebook``.
    pattern : str
        A file of gains or of sweeps, for both ends. By default the sounder's beam. Sweeps with positions
        should have their own ``distance_m`` column.
    angle_sign : int, optional
        1, or -1 if the radios count their angles the other way from the positions. By default it is learnt.

    Raises
    ------
    InputError
        If a value is unknown or out of range, or a file cannot be used.
    """

    def __init__(
        self,
        distance_m: float = 6.0,
        latency_s: float = 0.1,
        *,
        max_switch_hz: float = 10.0,
        hover: str = "gps",
        codebook: str = "sounder",
        pattern: str = "",
        angle_sign: int | None = None,
    ) -> None:
        from skysounder.beams import SOUNDER_CODEBOOK, load_codebook
        from skysounder.beams.pattern_file import read_pattern

        super().__init__()
        if angle_sign not in (1, -1, None):
            raise InputError(f"angle_sign is {angle_sign!r}; give 1, -1 or None")
        link, self._codebook = preset_link(distance_m, hover), load_codebook(codebook)
        self._distance_m, self._angle_sign = distance_m, angle_sign
        self._options: dict[str, Any] = {
            "latency_s": float(within("latency_s", latency_s, 0, 60, "s")),
            "max_switch_hz": float(within("max_switch_hz", max_switch_hz, 1e-3, 1e6, "Hz")),
            "hover": link.tx.hover,
        }
        if pattern:
            # The default codebook must not override the angles that a file of sweeps gives.
            named = None if self._codebook is SOUNDER_CODEBOOK else self._codebook
            self._options["pattern"] = read_pattern(pattern, distance_m=distance_m, codebook=named)
        self._tracker: BeamTracker | None = None
        self._sweep: Sweep | None = None
        self._known: dict[str, Any] = {}
        self._pair = 0, 0
        self._last_ns: int | None = None
        self._time_s, self._asked_s, self._leapt = 0.0, -math.inf, False

    def answer(self, body: dict[str, Any]) -> dict[str, Any] | None:
        topic, tracker = body.get("topic"), self._tracker
        if topic == "sweep":
            return self._start(body)
        is_reading = body.get("kind") == "link" and body.get("measured_from", "link") == "link"
        if tracker is None or self._sweep is None or not (topic == "position" or is_reading):
            return None
        utc_ns = parse_utc(body.get("time_utc")) or time.time_ns()
        time_s = self._on_own_clock_s(utc_ns)
        if is_reading:
            level_db = _number(body, "measured_power_dbm")
            level_db = level_db if self._sweep.has_power else -_number(body, "measured_loss_db")
            tracker.reading(time_s, body["tx_beam"], body["rx_beam"], level_db)
        else:
            tracker.position(time_s, *(_number(body, axis) for axis in ("x_m", "y_m", "z_m")))
            tracker.attitude(time_s, _number(body, "heading_deg"))
        pair = tracker.choose(time_s)
        for caution in tracker.cautions:
            self._warn(caution)
        if tracker.wants_sweep and time_s - self._asked_s >= _ASK_EVERY_S:
            self._asked_s = time_s
            return {"topic": "event", "kind": "sweep_request", "text": f"the tracker is {tracker.state}"}
        return None if pair == self._pair else {**self._beam(pair), "time_utc": format_utc(utc_ns)}

    def _start(self, body: dict[str, Any]) -> dict[str, Any]:
        from skysounder.beams import BeamTracker
        from skysounder.beams.message_bodies import sweep_from

        if self._tracker is not None and self._tracker.sign_confirmed:
            self._angle_sign = self._tracker.angle_sign
        sweep = sweep_from(body, self._codebook)
        distance_m = sweep.distance_m or self._distance_m
        self._tracker = tracker = BeamTracker(sweep, distance_m, angle_sign=self._angle_sign, **self._options)
        for caution in tracker.cautions:
            self._warn(caution)
        self._sweep, self._known = sweep, {"simulated": sweep.simulated}
        if "sweep_id" in body:
            self._known["sweep_id"] = body["sweep_id"]
        return self._beam(tracker.fixed_pair)

    def _on_own_clock_s(self, utc_ns: int) -> float:
        """Seconds that never leap back. One leap is a wild stamp; two are a gap, or a clock that was set."""
        step_s = 0.0 if self._last_ns is None else (utc_ns - self._last_ns) / NS_PER_S
        if abs(step_s) > _LEAP_S:
            if not self._leapt:
                self._leapt = True
                raise InputError(f"its time is {step_s:+.3g} s from the last one's")
            step_s = min(max(step_s, 0.0), 3600.0)
        self._last_ns, self._leapt = utc_ns, False
        self._time_s += step_s
        return self._time_s

    def _beam(self, pair: tuple[int, int]) -> dict[str, Any]:
        self._pair = pair
        tx_deg, rx_deg = map(float, self._codebook.azimuth(pair))
        beams = {"tx_beam": pair[0], "rx_beam": pair[1], "tx_deg": tx_deg, "rx_deg": rx_deg}
        return {"topic": "beam", **self._known, **beams, "method": "beam_tracker"}


def _number(body: dict[str, Any], name: str) -> float:
    return math.nan if (value := finite(body.get(name))) is None else value
