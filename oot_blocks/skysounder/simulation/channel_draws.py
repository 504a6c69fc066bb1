"""The random parts of a measured channel: its shadowing in space, and the fading of its taps in time."""

import math

import numpy as np
from scipy.optimize import brentq

from skysounder.simulation.channel_file import Branch, ChannelModel
from skysounder.simulation.rician import Fading, envelope_correlation
from skysounder.units import SPEED_OF_LIGHT_M_S, from_db

_WAVES = 400
# Three points of a survey. Whatever is quicker was measured as fading, and is in K already.
_SHORTEST_WAVELENGTHS = 120
_MOST_K_DB = 60.0


class ShadowingField:
    """Fields of unit variance, one for each channel, whose correlation falls to 1/e at its distance.

    Each is a sum of plane waves. The correlation is ``exp(-distance / length)``, rounded off near 0.
    """

    def __init__(self, model: ChannelModel, seed: np.random.SeedSequence) -> None:
        self._branches, rng = model.branches, np.random.default_rng(seed)
        shortest_m = _SHORTEST_WAVELENGTHS * SPEED_OF_LIGHT_M_S / model.frequency_hz
        self._waves = [self._draw(branch.correlation_m, shortest_m, rng) for branch in model.branches]

    @staticmethod
    def _draw(length_m: float, shortest_m: float, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        numbers = rng.normal(size=(3, 8 * _WAVES)) / np.abs(rng.normal(size=8 * _WAVES))
        most = 2 * np.pi * float(np.clip(length_m / shortest_m, 0.5, 5))
        numbers = numbers[:, np.linalg.norm(numbers, axis=0) < most][:, :_WAVES]
        sizes = np.linalg.norm(numbers, axis=0)
        crossing = brentq(lambda x: np.sinc(x * sizes / np.pi).mean() - 1 / np.e, 0.1, 4)
        return numbers * crossing / length_m, rng.uniform(0, 2 * np.pi, len(sizes))

    def loss_db(self, place_m: np.ndarray) -> np.ndarray:
        """Of shape (channels, places)."""
        own = [
            np.cos(place_m @ k + phase).sum(axis=1) * math.sqrt(2 / len(phase)) for k, phase in self._waves
        ]
        return shadowing_db(self._branches, np.array(own))


def shadowing_db(branches: list[Branch], draws: np.ndarray) -> np.ndarray:
    """From independent draws of unit variance, a row for each channel."""
    shared = np.array([[1.0], *([branch.shadowing_correlation] for branch in branches[1:])])
    sigma_db = np.array([[branch.sigma_db] for branch in branches])
    return np.asarray(sigma_db * (shared * draws[0] + np.sqrt(1 - shared**2) * draws))


def _scatter_correlation(model: ChannelModel) -> float:
    """That which gives the pair's envelopes their measured correlation, or comes nearest."""
    if not (model.pair and model.rho):
        return 0.0
    pair = [model.branches[place] for place in model.pair]
    k_db = [own.k_db if own.taps is None else own.taps[own.taps[:, 1].argmax(), 2] for own in pair]
    first, second = 1 / (1 + from_db(np.minimum(k_db, _MOST_K_DB)))
    sign = math.copysign(1, model.rho)
    tried = np.linspace(0, sign, 21)
    # At a low K the envelopes correlate positively, whatever the sign of the scatter's correlation.
    reached = [sign * envelope_correlation(first, second, r) for r in tried]
    rising = int(np.argmax(reached)) + 1
    return float(np.interp(abs(model.rho), reached[:rising], tried[:rising]))


def _edge_hz(spread_hz: float, sample_rate_hz: float) -> float:
    """The half-width of the flat spectrum that has this rms width."""
    edge_hz = math.sqrt(3) * spread_hz
    return edge_hz and edge_hz * spread_hz / Fading(sample_rate_hz, edge_hz)._spread_hz()


class TapFading:
    """Each channel's taps through time. Their powers add up to 1, and their scatter has a flat spectrum."""

    def __init__(self, model: ChannelModel, sample_rate_hz: float, seed: np.random.SeedSequence) -> None:
        self._model, self._correlation = model, _scatter_correlation(model)
        self.delays_ns = [np.zeros(1) if own.taps is None else own.taps[:, 0] for own in model.branches]
        self._scatter = []
        for branch, delays_ns in zip(model.branches, self.delays_ns, strict=True):
            edge_hz = _edge_hz(branch.scatter_spread_hz, sample_rate_hz)
            self._scatter.append([Fading(sample_rate_hz, edge_hz, s) for s in seed.spawn(len(delays_ns))])

    def skip(self, count: int) -> None:
        for fadings in self._scatter:
            for fading in fadings:
                fading._pass_over(count)

    def phases(self, rng: np.random.Generator) -> list[np.ndarray]:
        """For each channel's taps. No measurement gives them, as the radios share no clock."""
        return [np.exp(2j * np.pi * rng.random((len(delays), 1))) for delays in self.delays_ns]

    def take(self, elevation_deg: np.ndarray) -> list[np.ndarray]:
        """For each channel, (taps, samples): one sample at each of these elevations."""
        scatter = [np.array([fading.take(len(elevation_deg)) for fading in own]) for own in self._scatter]
        if self._model.pair:
            first, second = (scatter[place] for place in self._model.pair)
            both, r = min(len(first), len(second)), self._correlation
            second[:both] = r * first[:both] + math.sqrt(1 - r**2) * second[:both]
        gains = []
        for branch, own in zip(self._model.branches, scatter, strict=True):
            if branch.taps is None:
                power, k_db = np.ones(1), np.interp(elevation_deg, *branch.k_curve)
            else:
                power, k_db = branch.taps[:, 1:2], branch.taps[:, 2:]
            k = from_db(k_db)
            gains.append(np.sqrt(power / (1 + k)) * (np.sqrt(k) + own))
        return gains
