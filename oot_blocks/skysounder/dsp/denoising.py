"""Take the receiver's noise out of a pooled Rice fit, and say how far the rest can be trusted."""

import math
from dataclasses import dataclass

import numpy as np

from skysounder.dsp import rice
from skysounder.dsp.bessel import rice_mean
from skysounder.dsp.histograms import ScaledLevels
from skysounder.dsp.pool import ChannelPool
from skysounder.units import from_db, to_db

# The noise under the tone is interpolated, so scatter within this share of the noise is not believed.
_NOISE_MARGIN = 0.1
# Within this share, 19 times in 20, on a floor that does not bend.
NOISE_ERROR = 0.02
# The jackknife covers 94 to 97 %, by the speed of the fading. This much wider, the worst case is 95 %.
WIDENING = 1.1
_Z_90 = 1.2816
_DIPS_OVER_SHOWN = 1.4  # dips pull the median down too, which hides a part of them
# From this K on, the envelope's upper half shows the diffuse power to 2 %, beside three deviations of
# chance, which are this over the root of the fading's independent samples.
_UPPER_HALF_FROM_K, _UPPER_HALF_ERROR, _UPPER_HALF_CHANCE = 3.0, 0.02, 5.0
_QUADRATURE = np.polynomial.hermite.hermgauss(12)
DB_PER_NEPER = 10 / math.log(10)


@dataclass(frozen=True)
class Split:
    """A channel's ``power`` with its raw K, as a steady part, the fading's own scatter and ``noise``.

    ``hidden`` is how much more noise may lie under the tone, where the floor rises towards it.
    """

    power: float
    k: float
    noise: float
    hidden: float
    samples: float

    @classmethod
    def of(
        cls, pool: ChannelPool, power: float, variance: float, k: float, noise: float, hidden: float
    ) -> "Split":
        """With the spectrum's noise less phase noise, which is not in the envelope."""
        split = cls(power, k, noise, hidden, pool.envelope.weight)
        seen = max(variance - pool.fluctuation.variance, 0) + pool.fluctuation.white_variance()
        if not seen < noise / 2:
            return split
        additive = min(1.0, (1 + 3 * math.sqrt(8 / split.samples)) * seen / split.envelope_noise())
        # Phase noise also rises towards the tone, and hides nothing.
        hidden *= additive > 1 - _NOISE_MARGIN
        return cls(power, k, max(noise * additive, power / rice.MAX_K), hidden, split.samples)

    @property
    def steady(self) -> float:
        return self.power * self.k / (self.k + 1)

    @property
    def scatter(self) -> float:
        return self.power / (self.k + 1) - self.noise

    @property
    def margin(self) -> float:
        """How far above zero the scatter must be to count."""
        # Halved, because filtered noise has fewer independent samples.
        error = math.sqrt(2 / (self.samples / 2))
        # The weaker the steady part, the less the envelope says about the diffuse one.
        diffuse_error = self.power / (self.k + 1) * error / max(self.k / (self.k + 1), math.sqrt(error))
        return 3 * math.hypot(diffuse_error, self.noise * error) + _NOISE_MARGIN * self.noise + self.hidden

    def envelope_noise(self) -> float:
        """The variance that noise adds to a Rician envelope: N/2 at high SNR, and less in a fade."""
        nodes, weights = _QUADRATURE
        amplitude = math.sqrt(self.steady) + math.sqrt(max(self.scatter, 0)) * (nodes[:, None] + 1j * nodes)
        snr = np.minimum(np.abs(amplitude) ** 2 / max(self.noise, 1e-300), 1e4)
        return self.noise * float(weights @ (1 + snr - rice_mean(snr) ** 2) @ weights) / np.pi

    def k_db(self) -> float:
        """The channel's K, where the scatter exceeds the margin."""
        return float(to_db(self.steady / self.scatter))

    def k_lower_bound_db(self) -> float:
        """What stands in for it otherwise."""
        return float(to_db(self.steady / (max(self.scatter, 0) + self.margin)))

    def power_in_dips(self, levels: ScaledLevels, independent_samples: float) -> float:
        """The diffuse power that the envelope's upper half does not show, so that dips must have added it."""
        median, high = levels.quantiles((0.5, 0.9)).tolist()
        if not (_UPPER_HALF_FROM_K < self.k < 1e4 and 1 < (ratio := (high / median) ** 2) < 1 + _Z_90**2):
            return 0.0
        # The envelope is nearly hypot(A + sigma z, sigma), which gives sigma over A.
        t = (ratio - 1) / (_Z_90 + math.sqrt(_Z_90**2 + (_Z_90**2 + 1 - ratio) * (ratio - 1)))
        share = 1 - 2 * (t * median) ** 2 / (1 + t * t) * (self.k + 1)
        chance = self.scatter / (self.scatter + self.noise) / math.sqrt(max(independent_samples, 1))
        is_clear = share > _UPPER_HALF_ERROR + _UPPER_HALF_CHANCE * (chance + 1 / math.sqrt(self.samples))
        return _DIPS_OVER_SHOWN * share * self.power / (self.k + 1) if is_clear else 0.0

    def k_interval_db(self, raw_db: tuple[float, float], doubtful: float) -> tuple[float, float]:
        """The raw K's interval carried over to `k_db`, and widened by the error of the noise.

        The upper end also allows for ``doubtful`` diffuse power that may be no fading.
        """
        noise_error = NOISE_ERROR * self.noise
        if raw_db[0] == -math.inf:
            diffuse = self.power / (float(from_db(raw_db[1])) + 1)
            scatter = diffuse - self.noise - noise_error - self.hidden
            return -math.inf, float(to_db((self.power - diffuse) / scatter)) if scatter > 0 else math.inf
        # Both Ks move with the diffuse power, and the scatter's error is a factor, so the ends are in dB.
        stretch = WIDENING * (1 / self.steady + 1 / self.scatter) * self.power * self.k / (self.k + 1) ** 2
        reach_db = math.hypot(
            stretch * (raw_db[1] - raw_db[0]) / 2, DB_PER_NEPER * noise_error / self.scatter
        )
        least = self.scatter - self.hidden - doubtful
        hidden_db = float(to_db(self.scatter / least)) if least > 0 else math.inf
        return self.k_db() - reach_db, self.k_db() + reach_db + hidden_db


def rice_spread_db(k_db: float) -> float:
    """The standard deviation of ``20 log10 r`` under Rice fading, by the midpoint rule."""
    steps = np.linspace(-5, 5, 100)
    # I and Q are independent, and the sign of Q changes nothing.
    i, q = steps[:, None], steps[50:]
    weights = np.exp(-(i**2)) * np.exp(-(q**2))
    level_db = 10 * np.log10((10 ** (k_db / 20) + i) ** 2 + q**2)
    level_db -= np.average(level_db, weights=weights)
    return float(np.sqrt(np.average(level_db**2, weights=weights)))
