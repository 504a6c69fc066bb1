"""The direct ray and its reflection from flat ground, fitted to points along a route."""

from dataclasses import dataclass, replace

import numpy as np

from skysounder.models.censored import fit_censored
from skysounder.models.sightlines import Sightlines
from skysounder.units import SPEED_OF_LIGHT_M_S, to_db

# Average ground.
PERMITTIVITY = 15.0
CONDUCTIVITY_S_M = 0.005
# The height is sought this far either side of the stated one: in metres, or as a share if that is more.
# A narrow search would settle on a wrong height whose ripple is nearly the same.
SEARCH_M, SEARCH_SHARE = 1.5, 0.15
MIN_POINTS = 20

_MAX_GAIN_EXPONENT = 3.0
_NULL_FLOOR = 0.01  # scatter fills a dipole's null to about this share of its peak
_STEPS_PER_WAVELENGTH = 12
_MAX_STEPS = 4000
_FINER = 20
_SEARCHED_RUNS, _RUN_POINTS = 20, 100
# The best of some hundred heights reaches 3.5 deviations by chance.
_CLEAR_SIGMAS = 5.0
_LEAST_DEPTH = 0.5
_RIVAL_CHI2 = 9.0
# Shadowing can mimic a ripple of fewer turns, so that counts only near the stated height.
_LEAST_TURNS, _AS_STATED_SHARE = 3, 0.2


def reflection_coefficient(sine: np.ndarray, wavelength_m: float, polarisation: str) -> np.ndarray:
    """Fresnel's, for average ground, from the sine of the grazing angle. ``polarisation`` is V or H."""
    permittivity = PERMITTIVITY - 60j * CONDUCTIVITY_S_M * wavelength_m
    z = np.sqrt(permittivity - 1 + sine**2) / (permittivity if polarisation == "V" else 1)
    return (sine - z) / (sine + z)


def _dipoles(horizontal_m: np.ndarray, distance_m: np.ndarray) -> np.ndarray:
    return np.maximum((horizontal_m / distance_m) ** 2, _NULL_FLOOR)


@dataclass(frozen=True)
class TwoRay:
    """Both rays, each weighted by ``cos(elevation) ** (2 gain_exponent)`` in power for the two antennas.

    ``raised_m`` is how much higher the transmitter is than was stated, and ``raised_interval_m`` spans all
    heights that fit about as well. They mean something only if the ripple was ``found``. ``intercept_db``
    is the direct ray's loss at 1 m on the horizon.
    """

    wavelength_m: float
    polarisation: str
    raised_m: float = 0.0
    gain_exponent: float = 0.0
    intercept_db: float = 0.0
    sigma_db: float = 0.0
    raised_interval_m: tuple[float, float] = (0.0, 0.0)
    found: bool = False

    def loss_db(self, sight: Sightlines) -> np.ndarray:
        """The loss of the mean power over each point's own step, which smooths a quick ripple away."""
        spreading_db, antennas_db = _direct_db(sight)
        return self.intercept_db + spreading_db + self.gain_exponent * antennas_db + self.ripple_db(sight)

    def ripple_db(self, sight: Sightlines, raised_m: np.ndarray | None = None) -> np.ndarray:
        """What the reflection adds to the loss; a row for each of ``raised_m``, if that is given."""
        echo, phase, turns = self._echo(sight, self.raised_m if raised_m is None else raised_m[:, None])
        return -to_db(np.maximum(1 + echo**2 + 2 * echo * np.cos(phase) * np.sinc(turns), 1e-6))

    def ripple_variance(self, sight: Sightlines) -> np.ndarray:
        """The relative variance of the power about a straight line through each point's step."""
        echo, phase, turns = self._echo(sight, self.raised_m)
        along = (np.arange(32)[:, None] - 15.5) / 32
        power = 1 + echo**2 + 2 * echo * np.cos(phase + 2 * np.pi * np.clip(turns, -8, 8) * along)
        power /= np.maximum(power.mean(axis=0), 1e-6)
        return np.maximum(power.var(axis=0) - np.mean(power * along, axis=0) ** 2 / along.var(), 0)

    def _echo(self, sight: Sightlines, raised_m: np.ndarray | float) -> tuple[np.ndarray, ...]:
        """The reflection's amplitude and phase against the direct ray, and the turns it makes in a step."""

        def paths_m(shift: float) -> tuple[np.ndarray, ...]:
            east, north, up = (sight.enu_m + shift * sight.step_m).T
            out_m, image_m = np.hypot(east, north), np.maximum(up + 2 * sight.base_m + raised_m, 0.01)
            return out_m, image_m, np.hypot(out_m, up - raised_m) + 1e-6, np.hypot(out_m, image_m)

        out_m, image_m, direct_m, reflected_m = paths_m(0.0)
        before, after = (np.subtract(*paths_m(shift)[2:]) for shift in (-0.5, 0.5))
        # The height hardly changes the size of the reflection, and its square root is slow.
        sine = (image_m / reflected_m).reshape(-1, len(sight)).mean(axis=0)
        ground = reflection_coefficient(sine, self.wavelength_m, self.polarisation)
        antennas = (_dipoles(out_m, reflected_m) / _dipoles(out_m, direct_m)) ** (self.gain_exponent / 2)
        phase = np.angle(ground) - 2 * np.pi * (reflected_m - direct_m) / self.wavelength_m
        return np.abs(ground) * antennas * direct_m / reflected_m, phase, (after - before) / self.wavelength_m


def _direct_db(sight: Sightlines) -> tuple[np.ndarray, np.ndarray]:
    range_m = sight.range_m
    return 2 * to_db(range_m), -to_db(_dipoles(np.hypot(*sight.enu_m[:, :2].T), range_m))


def _levelled(model: TwoRay, sight: Sightlines, loss_db: np.ndarray, censored: np.ndarray) -> TwoRay:
    """With the intercept and the antennas' exponent that fit best."""
    spreading_db, antennas_db = _direct_db(sight)
    left_db, ones = loss_db - spreading_db - model.ripple_db(sight), np.ones((len(sight), 1))
    exponent = 0.0
    if np.ptp(antennas_db[~censored]) > 0.5:
        fit = fit_censored(np.column_stack([ones, antennas_db]), left_db, censored)
        exponent = float(np.clip(fit.weights[1], 0, _MAX_GAIN_EXPONENT))
    fit = fit_censored(ones, left_db - exponent * antennas_db, censored)
    return replace(
        model,
        gain_exponent=exponent,
        intercept_db=float(fit.weights[0]),
        sigma_db=fit.sigma,
    )


def _memory(residual_db: np.ndarray) -> np.ndarray:
    """The correlation of neighbours in each row, which has no mean."""
    products = np.sum(residual_db[..., 1:] * residual_db[..., :-1], axis=-1, keepdims=True)
    return np.clip(products / (np.sum(residual_db**2, axis=-1, keepdims=True) + 1e-12), 0, 1)


def _whitened(values: np.ndarray, memory: np.ndarray) -> np.ndarray:
    return values[..., 1:] - memory * values[..., :-1]


class _HeightSearch:
    """Shadowing is slow and would drown the ripple, so the misfit is that of what neighbours do not share."""

    def __init__(self, sight: Sightlines, loss_db: np.ndarray) -> None:
        spreading_db, antennas_db = _direct_db(sight)
        terms = np.column_stack([np.ones(len(sight)), antennas_db])
        self._sight, self._basis = sight, np.linalg.qr(terms)[0]
        self._left_db = self._without_terms(loss_db - spreading_db)

    def _without_terms(self, values: np.ndarray) -> np.ndarray:
        return values - values @ self._basis @ self._basis.T

    def chi2(self, model: TwoRay, raised_m: np.ndarray) -> np.ndarray:
        parts = []
        for some_m in np.array_split(raised_m, -(-len(raised_m) // 32)):
            residual_db = self._left_db - self._without_terms(model.ripple_db(self._sight, some_m))
            parts.append(np.mean(_whitened(residual_db, _memory(residual_db)) ** 2, axis=1))
        return len(self._sight) * np.log(np.concatenate(parts) + 1e-12)

    def shows(self, model: TwoRay) -> bool:
        """Whether the levels hold the model's ripple, clearly and at no less than half its depth."""
        ripple_db = self._without_terms(model.ripple_db(self._sight))
        memory = _memory(self._left_db - ripple_db)
        ripple_db, left_db = _whitened(ripple_db, memory), _whitened(self._left_db, memory)
        # One deep fade on one deep null proves nothing, so the two steps that a point touches are left out.
        rest = np.argsort(ripple_db * left_db)[:-2]
        ripple_db, left_db = ripple_db[rest], left_db[rest]
        size = float(ripple_db @ ripple_db) + 1e-12
        depth = float(ripple_db @ left_db) / size
        return bool(
            depth > max(_LEAST_DEPTH, _CLEAR_SIGMAS * np.std(left_db - depth * ripple_db) / np.sqrt(size))
        )


def fit_two_ray(
    sight: Sightlines,
    loss_db: np.ndarray,
    censored: np.ndarray,
    frequency_hz: float,
) -> TwoRay:
    """Fit the transmitter's height, the antennas' exponent and the intercept. Points are in order of time.

    A ``censored`` loss is a lower limit. Of the two polarisations the one that fits best is taken.
    """
    wavelength_m, base_m = SPEED_OF_LIGHT_M_S / frequency_hz, float(np.median(sight.base_m))
    reach_m = max(SEARCH_M, SEARCH_SHARE * base_m)
    steps = min(int(2 * reach_m / wavelength_m * _STEPS_PER_WAVELENGTH) + 3, _MAX_STEPS)
    coarse_m = np.linspace(-min(reach_m, 0.9 * base_m), reach_m, steps)
    rows = np.flatnonzero(~censored)
    if len(rows) > _SEARCHED_RUNS * _RUN_POINTS:
        rows = np.concatenate([run[:_RUN_POINTS] for run in np.array_split(rows, _SEARCHED_RUNS)])
    search = _HeightSearch(sight[rows], loss_db[rows])

    def fitted(polarisation: str) -> tuple[float, TwoRay]:
        model = _levelled(TwoRay(wavelength_m, polarisation), sight, loss_db, censored)
        chi2 = search.chi2(model, coarse_m)
        dips = np.flatnonzero((chi2 <= np.roll(chi2, 1)) & (chi2 <= np.roll(chi2, -1)))
        around = np.linspace(-1, 1, 2 * _FINER + 1) * (coarse_m[1] - coarse_m[0])
        fine_m = np.concatenate([coarse_m[dip] + around for dip in dips[np.argsort(chi2[dips])][:3]])
        fine = search.chi2(model, fine_m)
        near_m = np.append(fine_m, coarse_m)[np.append(fine, chi2) <= fine.min() + _RIVAL_CHI2]
        grain_m = around[1] - around[0]
        model = replace(
            model,
            raised_m=float(fine_m[fine.argmin()]),
            raised_interval_m=(float(near_m.min() - grain_m), float(near_m.max() + grain_m)),
        )
        return float(fine.min()), _levelled(model, sight, loss_db, censored)

    model = min(map(fitted, "VH"), key=lambda pair: pair[0])[1]
    turns = np.ptp(model._echo(sight[rows], model.raised_m)[1]) / (2 * np.pi)
    is_distinct = turns >= _LEAST_TURNS or abs(model.raised_m) <= _AS_STATED_SHARE * base_m
    # At the end of the search the best height probably lies beyond it.
    is_inside = coarse_m[0] < model.raised_m < coarse_m[-1]
    return replace(model, found=bool(is_distinct and is_inside and search.shows(model)))
