"""A hovering 60 GHz link that can be swept and measured, with known truth. It needs NumPy alone."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skysounder.beams import SOUNDER_CODEBOOK, Codebook, Sweep
from skysounder.checks import within
from skysounder.errors import InputError
from skysounder.models.hover_loss import BeamPair, HoverLink, mean_loss
from skysounder.models.patterns import FLOOR_DB, MeasuredCut, Pattern
from skysounder.simulation.wander import RoughWander, SmoothWander
from skysounder.units import from_db, to_db
from skysounder.utc import NS_PER_S

__all__ = ["SimulatedLink"]

MAX_OFFSET_DEG = 5.0
# What ``mismatch`` means: the true arrays, and how far below the peak the noise floor lies.
TRUE_COLUMNS = 30
COLUMN_GAIN_ERROR_DB = 1.0
COLUMN_PHASE_ERROR_DEG = 25.0
NOISE_FLOOR_DB = 35.0


def _imperfect_array(assumed: Pattern, rng: np.random.Generator) -> Pattern:
    gain_db, phase_deg = rng.normal(size=(2, TRUE_COLUMNS)) * [
        [COLUMN_GAIN_ERROR_DB],
        [COLUMN_PHASE_ERROR_DEG],
    ]
    weights = 10 ** (gain_db / 20) * np.exp(1j * np.radians(phase_deg))
    # Half a wave apart, the array factor is the weights' Fourier transform in sin(angle)/2.
    power = np.abs(np.fft.fftshift(np.fft.fft(weights, 4096))) ** 2
    angle_deg = np.degrees(np.arcsin(2 * (np.arange(power.size) / power.size - 0.5)))
    loss_db = np.minimum(-to_db(power / power.max()), FLOOR_DB)
    return Pattern(MeasuredCut(angle_deg, loss_db), assumed.elevation, "simulated array with column errors")


class SimulatedLink:
    """A hovering link in motion. Time is in seconds from the start, and an earlier time means now.

    Position and each end's attitude wander as independent Ornstein-Uhlenbeck processes, unless ``smooth``.

    Parameters
    ----------
    link : HoverLink, optional
        The distance, the patterns and the deviations of the motion. By default ``HoverLink()``.
    offsets_deg : (float, float), optional
        The transmitter's and the receiver's mounting offsets, which replace the link's. By default they are
        drawn within 5 degrees.
    mismatch : bool
        The true arrays have 30 columns with random errors, over a noise floor 35 dB below the peak.
    range_deg : float
        A sweep visits the beams within this of boresight, from 0 to 180.
    codebook : Codebook
        Of both ends.
    time_constant_s : float
        Of every motion, from 1e-3 to 1e6. The link's own correlation times are not used.
    smooth : bool
        The motion has inertia, as a drone's has: it is noise through two lags in place of one, with the same
        deviations and the same time to a correlation of 1/e. Use it to try tracking.
    noise_db, position_noise_m : float
        Standard deviations of the Gaussian error of a reading (0 to 20), and of a logged position on each
        axis (0 to 100).
    eirp_dbm : float
        Within +-100. A reading's power is this less its path loss.
    angle_sign : {1, -1}
        With -1 the radios count their angles the other way from the position log.
    start_utc_ns : int
        The date of time 0, in nanoseconds since 1970.
    seed : int or sequence of int
        Or anything else that ``numpy.random.default_rng`` takes.

    Attributes
    ----------
    truth : HoverLink
        The link as it really is, with its offsets and true patterns.
    beams : ndarray of int
        The beams that a sweep visits, by ascending azimuth.

    Raises
    ------
    InputError
        If a value is out of range, or no beam lies within ``range_deg``.
    """

    def __init__(
        self,
        link: HoverLink | None = None,
        *,
        offsets_deg: tuple[float, float] | None = None,
        mismatch: bool = False,
        range_deg: float = 14.0,
        codebook: Codebook = SOUNDER_CODEBOOK,
        time_constant_s: float = 5.0,
        smooth: bool = False,
        noise_db: float = 1.0,
        position_noise_m: float = 0.02,
        eirp_dbm: float = 40.0,
        angle_sign: int = 1,
        start_utc_ns: int = 0,
        seed: Any = 0,
    ) -> None:
        link = link or HoverLink()
        within("the time constant", time_constant_s, 1e-3, 1e6, "s")
        within("the noise of a level", noise_db, 0, 20, "dB")
        within("the noise of a position", position_noise_m, 0, 100, "m")
        within("the EIRP", eirp_dbm, -100, 100, "dBm")
        self.codebook, self.eirp_dbm = codebook, eirp_dbm
        self.beams = codebook.within(float(within("the sweep's range", range_deg, 0, 180, "degrees")))
        if not self.beams.size or angle_sign not in (1, -1):
            raise InputError(
                "the simulated link needs a beam within its range, and an angle sign of +1 or -1"
            )
        self._noise_db, self._position_noise_m = noise_db, position_noise_m
        self._floor = from_db(-NOISE_FLOOR_DB) if mismatch else 0.0
        self._angle_sign, self._start_utc_ns = angle_sign, start_utc_ns
        self._rng = rng = np.random.default_rng(seed)

        offsets = rng.uniform(-MAX_OFFSET_DEG, MAX_OFFSET_DEG, 2) if offsets_deg is None else offsets_deg
        tx, rx = (
            replace(
                end,
                mounting_deg=float(offset),
                pattern=_imperfect_array(end.pattern, rng) if mismatch else end.pattern,
            )
            for end, offset in zip((link.tx, link.rx), offsets, strict=True)
        )
        self.truth = replace(link, tx=tx, rx=rx)
        attitude = [
            tx.hover.sigma_yaw_deg,
            rx.hover.sigma_yaw_deg,
            tx.hover.sigma_pitch_deg,
            rx.hover.sigma_pitch_deg,
        ]
        wander = SmoothWander if smooth else RoughWander
        self._wander = wander(np.array([*link.sigma_m, *attitude]), time_constant_s, rng)

    def position_m(self, time_s: ArrayLike) -> np.ndarray:
        """The displacement as a position log reports it, with its noise.

        Parameters
        ----------
        time_s : float or array_like
            Ascending, from 0 to 1e9. The link moves on to the last.

        Returns
        -------
        ndarray
            (x, y, z) as in ``Sweep.displacement_m``: (3,) for one time and (n, 3) for several.
        """
        return self._logged_m(self._states(time_s)).reshape(*np.shape(time_s), 3)

    def measure(self, time_s: float, tx_beam: int, rx_beam: int) -> float:
        """One noisy reading of a pair's path loss.

        Parameters
        ----------
        time_s : float
            From 0 to 1e9. The link moves on to it.
        tx_beam, rx_beam : int
            Indices in the codebook.

        Returns
        -------
        float
            In dB: free space, the airframes and the hover loss at that moment.
        """
        return float(self._path_loss_db(self._states(time_s), tx_beam, rx_beam)[0])

    def hover_loss_db(self, time_s: float, tx_beam: ArrayLike, rx_beam: ArrayLike) -> np.ndarray:
        """The true hover loss of a pair, or of several, at one moment.

        Parameters
        ----------
        time_s : float
            From 0 to 1e9. The link moves on to it.
        tx_beam, rx_beam : int or array_like of int
            Indices in the codebook. They broadcast.

        Returns
        -------
        ndarray
            Lhov in dB, without free space, the airframes, the noise floor or a reading's error.
        """
        return self._hover_db(self._states(time_s), tx_beam, rx_beam)

    def sweep(self, start_s: float, duration_s: float = 0.03) -> Sweep:
        """Visit every pair, with the transmit beam in the outer loop.

        Parameters
        ----------
        start_s, duration_s : float
            The readings are spread evenly over this time, while the link moves.

        Returns
        -------
        Sweep
            With power, loss, time and logged displacement for every reading.
        """
        return self.logged_sweep(start_s, duration_s, np.empty(0))[0]

    def logged_sweep(self, start_s: float, duration_s: float, log_s: np.ndarray) -> tuple[Sweep, np.ndarray]:
        """A sweep, and a position log of the same motion.

        Parameters
        ----------
        start_s, duration_s : float
            As for `sweep`.
        log_s : ndarray, shape (n,)
            The log's times, which may fall within the sweep.

        Returns
        -------
        sweep : Sweep
            As `sweep` gives it.
        positions_m : ndarray, shape (n, 3)
            As `position_m` gives them.
        """
        within("the sweep's duration", duration_s, 0, 1e6, "s")
        tx_beam, rx_beam = (beams.ravel() for beams in np.meshgrid(self.beams, self.beams, indexing="ij"))
        sweep_s = start_s + duration_s * np.arange(tx_beam.size) / tx_beam.size
        times = np.r_[sweep_s, log_s]
        order = np.argsort(times, kind="stable")
        states = self._states(times[order])[np.argsort(order)]
        logged_m = self._logged_m(states)
        loss_db = self._path_loss_db(states[: sweep_s.size], tx_beam, rx_beam)
        sweep = Sweep(
            tx_beam,
            rx_beam,
            power_dbm=self.eirp_dbm - loss_db,
            path_loss_db=loss_db,
            utc_ns=self._start_utc_ns + np.rint(sweep_s * NS_PER_S).astype(np.int64),
            displacement_m=logged_m[: sweep_s.size],
            tx_codebook=self.codebook,
            rx_codebook=self.codebook,
            distance_m=self.truth.distance_m,
            frequency_hz=self.truth.frequency_hz,
            simulated=True,
        )
        return sweep, logged_m[sweep_s.size :]

    def turn(self, tx_deg: float, rx_deg: float = 0.0) -> None:
        """Add to the mounting offsets, as when a drone turns.

        Parameters
        ----------
        tx_deg, rx_deg : float
            The change of the steering angle at which each end is aligned.

        Raises
        ------
        InputError
            If an offset would leave -180 to 180 degrees.
        """
        tx, rx = self.truth.tx, self.truth.rx
        self.truth = replace(
            self.truth,
            tx=replace(tx, mounting_deg=tx.mounting_deg + tx_deg),
            rx=replace(rx, mounting_deg=rx.mounting_deg + rx_deg),
        )

    def mean_hover_loss_db(self, tx_beam: int, rx_beam: int) -> float:
        """A pair's true long-run mean hover loss. The beams' elevations are taken as 0.

        Parameters
        ----------
        tx_beam, rx_beam : int
            Indices in the codebook.

        Returns
        -------
        float
            Mean Lhov in dB, without free space, the airframes or the noise floor.
        """
        return mean_loss(self.truth, BeamPair(*self.codebook.azimuth([tx_beam, rx_beam]))).hover_db

    def oracle(self) -> tuple[int, int]:
        """The pair among ``beams`` with the lowest true mean loss, as (transmit index, receive index).

        Beams are judged by azimuth alone, as in `regret_db`, so use a codebook of one elevation.
        """
        tx_db, rx_db = (self._mean_pattern_loss_db(end, self.beams) for end in (self.truth.tx, self.truth.rx))
        return int(self.beams[tx_db.argmin()]), int(self.beams[rx_db.argmin()])

    def regret_db(self, tx_beam: ArrayLike, rx_beam: ArrayLike) -> Any:
        """How much more a pair, or each of several, loses in the long run than the oracle's.

        Parameters
        ----------
        tx_beam, rx_beam : int or array_like of int
            Indices in the codebook. They broadcast.

        Returns
        -------
        float or ndarray
            In dB; 0 for the oracle's own pair.
        """
        regret_db = sum(
            self._mean_pattern_loss_db(end, beam) - self._mean_pattern_loss_db(end, self.beams).min()
            for end, beam in ((self.truth.tx, tx_beam), (self.truth.rx, rx_beam))
        )
        return np.round(regret_db, 9) + 0.0  # the oracle's own is exactly 0

    def _mean_pattern_loss_db(self, end: Any, beams: ArrayLike) -> Any:
        return self.truth.mean_pattern_loss_db(end, self.codebook.azimuth(beams))

    def _states(self, time_s: ArrayLike) -> np.ndarray:
        return self._wander.at(within("the time", time_s, 0, 1e9, "s").ravel())

    def _logged_m(self, states: np.ndarray) -> np.ndarray:
        noise_m = self._position_noise_m * self._rng.normal(size=(len(states), 3))
        return states[:, :3] * [1, self._angle_sign, 1] + noise_m

    def _hover_db(self, states: np.ndarray, tx_beam: ArrayLike, rx_beam: ArrayLike) -> np.ndarray:
        x, y, z, tx_yaw, rx_yaw, tx_pitch, rx_pitch = states.T
        return self.truth.hover_loss_db(
            self.codebook.azimuth(tx_beam),
            self.codebook.azimuth(rx_beam),
            x_m=x,
            y_m=y,
            z_m=z,
            yaw_deg=(tx_yaw, rx_yaw),
            pitch_deg=(tx_pitch, rx_pitch),
            elevation_deg=(self.codebook.elevation(tx_beam), self.codebook.elevation(rx_beam)),
        )

    def _path_loss_db(self, states: np.ndarray, tx_beam: ArrayLike, rx_beam: ArrayLike) -> np.ndarray:
        heard_db = -to_db(from_db(-self._hover_db(states, tx_beam, rx_beam)) + self._floor)
        heard_db += self._noise_db * self._rng.normal(size=len(states))
        return self.truth.free_space_db + self.truth.airframe_db + heard_db
