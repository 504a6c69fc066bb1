"""Signs that a fit along a route describes a fault of its input, or of its weighting, and not the channel."""

from collections.abc import Iterator, Mapping

import numpy as np

from skysounder.cautions import Caution
from skysounder.models.log_distance import MIN_POINTS, POSSIBLE_EXPONENTS, fit_log_distance
from skysounder.models.shadowing import correlation_distance_m
from skysounder.survey.fits import RouteFits
from skysounder.survey.route import MIN_COURSE_M_S

# In correlation distances, which such a flight also reads short.
_LEAST_EXTENT = 8
_LEAST_STILL_SHARE, _LEAST_STILL_POINTS = 0.1, 20
# Over a receiver's own noise the shadowing shrinks. This far it seldom does by chance.
_FLATTENED, _POINTS_FOR_FLOOR = 0.6, 100


def _length_m(fits: RouteFits) -> float:
    length_m, is_bound = correlation_distance_m(*fits.correlation)
    return 0.0 if is_bound else length_m or 0.0


def doubts_of_size(whole: RouteFits, parts: Mapping[str, RouteFits]) -> Iterator[Caution]:
    """For the fit of all points or, if that is large enough, for each of its ``parts``, by their names."""
    for name, fits in {"the flight": whole, **parts}.items():
        if fits.intervals is None:
            continue
        # A small part reads the distance shorter than the whole does.
        length_m = max(_length_m(fits), _length_m(whole))
        extent_m = float(np.linalg.norm(np.ptp(fits.series.sight.enu_m, axis=0)))
        if extent_m < _LEAST_EXTENT * length_m:
            yield Caution(
                "flight_small",
                f"{name} is {extent_m:.0f} m across, only {extent_m / length_m:.1f} times the shadowing's "
                "correlation distance, so its exponent may lie outside its interval, and sigma may read low",
                "fly a larger route, and do not take this one's exponent for the site's",
            )
            if fits is whole:
                return


def doubts_of_line(fits: RouteFits) -> Iterator[Caution]:
    """For fits whose line has an exponent."""
    series, line = fits.series, fits.line
    assert line is not None and fits.intervals is not None
    low, high = fits.intervals[1]
    if high < POSSIBLE_EXPONENTS[0] or low > POSSIBLE_EXPONENTS[1]:
        yield Caution(
            "exponent_implausible",
            f"an exponent of {line.exponent:.1f} fits no open link",
            "check that the levels are no losses, that all heights count from the take-off point, the "
            "transmitter's place, and where the antennas point",
        )
    step_m, duration_s = np.linalg.norm(series.sight.step_m, axis=1), series.columns["duration_s"]
    still = step_m < MIN_COURSE_M_S * duration_s
    moving = series[~still]
    if (
        still.sum() >= max(_LEAST_STILL_POINTS, _LEAST_STILL_SHARE * len(series))
        and moving.heard >= MIN_POINTS
    ):
        without = fit_log_distance(*moving.observed)
        exponent = f"the exponent is {without.exponent:.2f} and " * without.fitted
        yield Caution(
            "hovering",
            f"{still.sum()} of {len(series)} points were taken while it stood still, so those places "
            f"outweigh the route in the fits and flatter the map's score; without them {exponent}sigma is "
            f"{without.sigma_db:.2f} dB",
            "cut the hovers from the log",
        )
    is_table = not np.isfinite(series.columns["snr_db"]).any()  # a recording's noise is removed
    if is_table and series.heard == len(series) and len(moving) >= _POINTS_FOR_FLOOR:
        order = np.argsort(moving.sight.range_m)
        left_db = (moving.loss_db - fit_log_distance(*moving.observed).loss_db(moving.sight))[order]
        if left_db[-len(order) // 4 :].std() < _FLATTENED * left_db[: len(order) // 2].std():
            yield Caution(
                "levels_flatten",
                "the farthest levels scatter much less than the others, as they do on a receiver's own "
                "noise, which would lower the exponent",
                "if they include that noise, subtract its power, and write -inf where little is left",
            )
