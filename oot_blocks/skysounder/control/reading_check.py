"""Whether a back end's readings can be set against its sweeps."""

import math
import statistics
from collections import deque
from collections.abc import Callable

from skysounder.cautions import Caution
from skysounder.control.backends.base import level_of
from skysounder.control.clients import TRACK
from skysounder.control.decision import Decision
from skysounder.control.steering import LinkReading

ABOVE_DB = 3.0
BELOW_DB = 6.0
LEAST_READINGS = 5
RETURN_S = 20.0
"""In this long a hovering drone comes back to a held pair."""
_SWEEPS_BEFORE_JUDGING = 3
_KEPT_SWEEPS = 99


class ReadingCheck:
    """No pair is stronger than the aligned one, so high readings show at once. Low ones may be motion.

    Those count only if none of the run came near the aligned level, and the first after a sweep is as a rule
    far below what that sweep gave for the same pair.
    """

    def __init__(self, warn: Callable[[Caution], None]) -> None:
        self._warn = warn
        self._decision: Decision | None = None
        self._recent_db: deque[float] = deque(maxlen=LEAST_READINGS)
        self._shortfalls_db: deque[float] = deque(maxlen=_KEPT_SWEEPS)
        self._least_db = self._first_s = math.inf
        self._had_chance = False  # to come near the aligned level

    def usable(self, decision: Decision, heard: LinkReading | None) -> LinkReading | None:
        """``heard``, unless it is of a quantity that the sweep lacks."""
        if heard is None or heard.reading == (None, None):
            return heard
        if (loss_db := decision.hover_loss_db(heard.reading)) is None:
            given, swept = ("path_loss_db", "power_dbm")[:: 1 if decision.sweep.has_power else -1]
            text = (
                f"the readings have only {given} and the sweep only {swept}, so they are not used or scored"
            )
            self._warn(Caution("readings_unlike_sweep", text, f"give the readings their {swept}"))
            return None
        by_loss_db = decision.hover_loss_db(heard.reading._replace(power_dbm=None))
        if by_loss_db is not None and abs(by_loss_db - loss_db) > ABOVE_DB:
            text = (
                f"a reading's power and path loss add up to {by_loss_db - loss_db:+.0f} dB beside the "
                "sweep's, so one of them is on another scale"
            )
            self._warn(Caution("readings_off_scale", text, "use one EIRP for readings and sweeps"))
        self._note(decision, heard, loss_db)
        return heard

    def _note(self, decision: Decision, heard: LinkReading, loss_db: float) -> None:
        self._least_db = min(self._least_db, loss_db)
        self._first_s = min(self._first_s, heard.time_s)
        self._had_chance |= heard.held.method == TRACK or heard.time_s - self._first_s >= RETURN_S
        self._recent_db.append(loss_db)
        if decision is not self._decision:
            self._decision = decision
            if (swept_db := decision.hover_loss_db(level_of(decision.sweep, *heard.held.pair))) is not None:
                self._shortfalls_db.append(loss_db - swept_db)
            if len(self._shortfalls_db) >= _SWEEPS_BEFORE_JUDGING:
                self._judge_low()
        if len(self._recent_db) == LEAST_READINGS and statistics.median(self._recent_db) < -ABOVE_DB:
            self._tell_of_high()

    def finish(self) -> None:
        """Judge what a short run has left open."""
        if 0 < len(self._recent_db) < LEAST_READINGS and statistics.median(self._recent_db) < -2 * ABOVE_DB:
            self._tell_of_high()
        self._judge_low()

    def _tell_of_high(self) -> None:
        text = (
            f"readings are {-statistics.median(self._recent_db):.0f} dB above the aligned level that the "
            "sweep showed, so the measured hover losses are too low"
        )
        remedy = "check that readings and sweeps share one scale, and that nothing blocked the sweep"
        self._warn(Caution("readings_off_scale", text, remedy))

    def _judge_low(self) -> None:
        if not self._shortfalls_db or len(self._recent_db) < LEAST_READINGS:
            return
        shortfall_db = statistics.median(self._shortfalls_db)
        # A drone that has just left the beam reads low too, but not steadily so.
        limit_db = BELOW_DB if self._had_chance else 2 * BELOW_DB + max(self._recent_db) - self._least_db
        if min(self._least_db, shortfall_db) > limit_db:
            text = (
                f"just after a sweep a pair reads {shortfall_db:.0f} dB lower than in it, and no reading "
                "came near the aligned level, so the measured hover losses may be too high"
            )
            remedy = "check that readings and sweeps share one scale, and that the beams are really set"
            self._warn(Caution("readings_off_scale", text, remedy))
