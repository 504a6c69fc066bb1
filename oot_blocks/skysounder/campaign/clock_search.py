"""The clock error between a recording and a flight log, from level changes at turns and climbs."""

from dataclasses import dataclass

import numpy as np

from skysounder.campaign.level_regression import SPAN, STEP_S, Regression, shape_changes
from skysounder.flight import LinkGeometry

MAX_OFFSET_S = 120.0
# Flights repeat themselves, so a larger error would pass as a wrong small one unless we looked further.
SEARCH_S = 600.0
MAX_UNCERTAINTY_S = 1.0
MIN_MANOEUVRES = 3
MIN_EXPLAINED = 0.6

_CLEAR_SIGMAS = 2.5
_INTERVAL_CHI2 = 3.84
_RIVAL_DISTANCE_S = 3.0
_RIVAL_CHI2 = 12.0
_RIVAL_LEAD = 0.5
_MOST_RIVALS = 20
_ELSEWHERE_CHI2 = 5.0
_LOCAL_REACH_S = 5.0
_LOCAL_CHI2 = 9.0


@dataclass(frozen=True)
class ClockEstimate:
    """``offset_s`` is the log's clock minus the recording's. Trust it only without a ``doubt``.

    ``uncertainty_s`` is half a 95 % interval, and ``explained`` the share of the level changes beyond the
    noise that the log accounts for. ``misfit`` is the chi-squared above the best, at each of ``offsets_s``.
    An estimate can be ``convincing`` and still in doubt, by lying beyond ``MAX_OFFSET_S``.
    ``slips_s`` holds how far from the offset each manoeuvre fits clearly better by itself, and else 0.
    ``witness`` is what changed: the level, or on a route the tone's frequency.
    """

    offset_s: float
    uncertainty_s: float
    explained: float
    manoeuvres: int
    convincing: bool
    doubt: str | None
    offsets_s: np.ndarray
    misfit: np.ndarray
    slips_s: tuple[float, ...] = ()
    witness: str = "level"


def estimate_clock(
    level_db: np.ndarray, geometry: LinkGeometry, lead_s: float = 0.0, *, guess_s: float = 0.0
) -> ClockEstimate:
    """Find the offset at which the log's movements best predict the changes of level.

    ``level_db`` is (channels, n) and ``geometry`` holds arrays, both every ``STEP_S`` and NaN where unknown.
    The first level's time stamp is ``lead_s`` after the geometry's. At each offset the changes of level are
    regressed on the changes of smooth functions of range, elevation and heading. No antenna model is assumed.
    The search and its limit count from ``guess_s``.
    """
    shapes = shape_changes(geometry)
    reach = round(SEARCH_S / STEP_S)
    lags = round((lead_s + guess_s) / STEP_S) + np.arange(-reach, reach + 1)
    offsets_s = lags * STEP_S - lead_s
    fits = [Regression(level, shapes, lags) for level in level_db]
    fits = [fit for fit in fits if np.abs(fit.change).max() > 1e-6]
    if not fits:
        return ClockEstimate(
            guess_s, SEARCH_S, 0.0, 0, False, "the level never changes", offsets_s, 0 * offsets_s
        )

    evidence = _Evidence(fits)
    offset_s, uncertainty_s = refine_minimum(offsets_s, evidence.chi2, evidence.best)
    spans = evidence.manoeuvres()
    manoeuvres = len(spans)
    explained = float(evidence.explained[evidence.best]) if manoeuvres else 0.0  # else noise over noise
    doubt = None
    if manoeuvres < MIN_MANOEUVRES:
        doubt = f"only {manoeuvres} turns or climbs show in the level, and {MIN_MANOEUVRES} are needed"
    elif explained < MIN_EXPLAINED:
        doubt = f"at best ({offset_s:+.1f} s) the log explains only {explained:.0%} of the level changes"
    elif (rival := evidence.rival(np.abs(offsets_s - offset_s) > _RIVAL_DISTANCE_S)) is not None:
        doubt = f"{offset_s:+.1f} s and {offsets_s[rival]:+.1f} s fit about equally well"
    elif uncertainty_s > MAX_UNCERTAINTY_S:
        doubt = f"the best fit, {offset_s:+.1f} s, is uncertain by {uncertainty_s:.1f} s"
    convincing = doubt is None
    doubt = doubt or beyond_reach(offset_s, guess_s)
    return ClockEstimate(
        offset_s,
        uncertainty_s,
        explained,
        manoeuvres,
        convincing,
        doubt,
        offsets_s,
        evidence.chi2,
        evidence.slips_s(spans),
    )


def beyond_reach(offset_s: float, guess_s: float) -> str | None:
    """The doubt about an offset that is far from the guess, however well it fits."""
    if abs(offset_s - guess_s) <= MAX_OFFSET_S + MAX_UNCERTAINTY_S:
        return None
    return f"the best fit, {offset_s:+.1f} s, lies beyond the {MAX_OFFSET_S:.0f} s that is accepted"


class _Evidence:
    """All channels together. ``chi2`` and ``explained`` have a value per lag, and ``best`` is an index."""

    def __init__(self, fits: list[Regression]) -> None:
        self._fits = fits
        left = [np.maximum(fit.change @ fit.change - fit.gained, 1e-9) for fit in fits]
        first = int(np.argmin(np.log(left).sum(axis=0)))
        self._weights = np.array([1 / (SPAN * fit.variance(first)) for fit in fits])
        self.best = int(np.argmin(self._weights @ left))
        self._errors = np.array([fit.errors(self.best) for fit in fits])
        # Channels whose errors are alike tell the same story twice.
        units = self._errors / np.maximum(np.linalg.norm(self._errors, axis=1, keepdims=True), 1e-12)
        self._weights /= max(1.0, np.abs(units @ units.T).sum() / len(fits))
        self.chi2 = self._weights @ left
        self.chi2 -= self.chi2[self.best]

        self._per_noise = np.array([1 / fit.noise(self.best) for fit in fits])
        self._gained = self._per_noise @ [fit.gained for fit in fits]
        self._excess = self._per_noise @ [fit.change**2 for fit in fits] - sum(fit.known for fit in fits)
        self.explained = self._gained / np.maximum(
            fits[0].sum_logged(self._excess), np.abs(self._gained) + 1e-9
        )

    def manoeuvres(self) -> list[slice]:
        """The separate changes that the best lag predicts clearly above the noise."""
        squares = self._per_noise @ [fit.predicted(self.best) ** 2 for fit in self._fits]
        at = np.flatnonzero(squares > _CLEAR_SIGMAS**2)
        runs = np.split(at, np.flatnonzero(np.diff(at) > 2 * SPAN) + 1) if len(at) else []
        return [slice(max(run[0] - SPAN, 0), run[-1] + SPAN + 1) for run in runs]

    def slips_s(self, manoeuvres: list[slice]) -> tuple[float, ...]:
        """One clock moves every manoeuvre alike. Another flight of the same plan moves each differently."""
        reach = round(_LOCAL_REACH_S / STEP_S)
        squares = np.array(
            [
                self._per_noise @ [fit.errors(self.best, slip) ** 2 for fit in self._fits]
                for slip in range(-reach, reach + 1)
            ]
        )
        changes = self._per_noise @ [fit.change**2 for fit in self._fits]
        slips_s = []
        for span in manoeuvres:
            chi2 = squares[:, span].sum(axis=1) / SPAN
            is_clear = chi2[reach] > 2 * chi2.min() + _LOCAL_CHI2
            # A change that the log does not predict at any time is no sign of its timing.
            is_clear &= chi2.min() < (1 - MIN_EXPLAINED) * changes[span].sum() / SPAN
            slips_s.append(float(is_clear * (chi2.argmin() - reach) * STEP_S))
        return tuple(slips_s)

    def rival(self, distant: np.ndarray) -> int | None:
        """A lag among the ``distant`` ones that the best does not clearly beat."""
        gained, logged = self._gained[self.best], self._fits[0].logged(self.best)
        second = int(np.argmin(np.where(distant, self.chi2, np.inf)))
        # What the shapes cannot follow is no noise and could favour either, so the lead must outweigh it.
        unexplained = max(self._excess[logged].sum() - gained, 0)
        if self.chi2[second] < _RIVAL_CHI2 or gained - self._gained[second] < _RIVAL_LEAD * unexplained:
            return second
        # A log shorter than the recording is drawn to the largest changes, its own or not. So a lag that
        # explains changes where the best has no log must be beaten on the stretch that both cover.
        is_dip = (self.chi2 <= np.roll(self.chi2, 1)) & (self.chi2 <= np.roll(self.chi2, -1))
        dips = np.flatnonzero(
            is_dip & distant & (self.explained > MIN_EXPLAINED) & (self._gained > 0.25 * gained)
        )
        for index in dips[np.argsort(-self._gained[dips])][:_MOST_RIVALS].tolist():
            worse = self._weights @ (
                np.array([fit.errors(index) for fit in self._fits]) ** 2 - self._errors**2
            )
            shared = logged & self._fits[0].logged(index)
            if worse[~logged].sum() < -_ELSEWHERE_CHI2 and worse[shared].sum() < _RIVAL_CHI2:
                return index
        return None


def refine_minimum(offsets_s: np.ndarray, chi2: np.ndarray, best: int) -> tuple[float, float]:
    """The minimum between the steps, and half the width of its 95 % interval."""
    within = offsets_s[chi2 <= _INTERVAL_CHI2]
    spread_s = float(within[-1] - within[0]) / 2
    curvature = chi2[best - 1] + chi2[best + 1] if 0 < best < len(chi2) - 1 else 0.0
    if curvature <= 0:
        return float(offsets_s[best]), SEARCH_S
    offset_s = offsets_s[best] + STEP_S * (chi2[best - 1] - chi2[best + 1]) / (2 * curvature)
    width_s = STEP_S * float(np.sqrt(2 * _INTERVAL_CHI2 / curvature))
    return float(offset_s), min(max(spread_s, width_s, STEP_S / 2), SEARCH_S)
