"""Which of the sweeps' and the trackers' cautions hold for a tracked run."""

from collections.abc import Callable, Iterable

from skysounder.beams import BeamTracker
from skysounder.cautions import Caution

_SIGN = "angle_sign_unknown"
# The controller finds the centre itself, so the tracker's own remedy cannot be followed.
_LEFT = Caution(
    "far_from_centre",
    "the drone went much further from the centre of the swept hover than the model expects, so the "
    "predictions and the held pairs' scores do not hold there",
    "unless it flew on to another hover, check --hover and the position feed",
)


class TrackingDoubts:
    """Gives each once. A doubt of the angle sign waits for as long as the tracker may still settle it."""

    def __init__(self, warn: Callable[[Caution], None]) -> None:
        self._warn = warn
        self._given: set[str] = set()
        self._waiting: Caution | None = None

    def of_sweep(self, cautions: Iterable[Caution]) -> None:
        for caution in cautions:
            if caution.code == _SIGN:
                self._waiting = caution
            else:
                self._give(caution)

    def of_tracker(self, tracker: BeamTracker, known: Iterable[Caution], has_readings: bool) -> list[Caution]:
        """Give what is new, and return ``known`` as it stands now."""
        standing = {caution.code: caution for caution in known}
        for caution in tracker.cautions:
            if caution.code == _SIGN and has_readings:  # they are late, or not yet decoded
                self._waiting = self._waiting or caution
            else:
                doubt = _LEFT if caution.code == _LEFT.code else caution
                standing.setdefault(doubt.code, doubt)
                if doubt.code not in self._given:
                    self._give(doubt)
        if tracker.sign_confirmed:
            self._waiting = None
            standing.pop(_SIGN, None)
        return list(standing.values())

    def stop_waiting(self) -> None:
        """Nothing is tracking, so nothing will settle the sign."""
        if self._waiting:
            self._give(self._waiting)

    def _give(self, caution: Caution) -> None:
        self._given.add(caution.code)
        self._warn(caution)
