"""Plays a measured channel along a flight, for `simulate` and for the block. Chunks make no difference."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from skysounder.cautions import Caution, warn
from skysounder.checks import within
from skysounder.errors import InputError
from skysounder.simulation.channel_draws import ShadowingField, TapFading
from skysounder.simulation.channel_file import ChannelModel, read_channel
from skysounder.simulation.channel_path import (
    LogName,
    beyond_ranges,
    link_at,
    logged,
    moments_aloft,
    standing,
)
from skysounder.simulation.echoes import DelayLine, check_delay
from skysounder.simulation.flight_plan import Plan
from skysounder.simulation.rician import complex_normal
from skysounder.units import SPEED_OF_LIGHT_M_S, from_db

_CONTROL_HZ = 50  # how often the loss and K follow the geometry
_KNOTS_AHEAD = 256
# Under this rate no echo of an open-air link matters, so a channel without taps lacks nothing.
_NARROW_HZ = 200e3


class ChannelPlayer:
    """The output is the input through the channel, plus ``gain_db``, plus noise of ``noise_dbfs``.

    Both may be set while it runs. ``span_s`` is the part of the plan that is played: it starts with the first
    sample, and the drone stays where it ends. ``loss_db`` has each channel's at moments all along the flight.
    """

    def __init__(
        self,
        model: ChannelModel,
        plan: Plan,
        span_s: tuple[float, float],
        sample_rate_hz: float,
        seed: np.random.SeedSequence,
    ) -> None:
        self._model, self._plan, self._span_s, self._rate_hz = model, plan, span_s, sample_rate_hz
        if (
            widest_hz := math.sqrt(3) * max(b.scatter_spread_hz for b in model.branches)
        ) > sample_rate_hz / 2:
            raise InputError(
                f"{model.source}: its scatter is {2 * widest_hz:.0f} Hz wide, which {sample_rate_hz:g} S/s "
                "cannot hold; raise the rate"
            )
        of_place, of_fading, of_phases, *of_noise = seed.spawn(3 + len(model.branches))
        self._shadowing = ShadowingField(model, of_place)
        self._fading = TapFading(model, sample_rate_hz, of_fading)
        self._phases = self._fading.phases(np.random.default_rng(of_phases))
        self._noise = [np.random.default_rng(own) for own in of_noise]
        check_delay(max(map(max, self._fading.delays_ns)), sample_rate_hz)
        self.delays = [delays_ns * 1e-9 * sample_rate_hz for delays_ns in self._fading.delays_ns]
        has_taps = any(branch.taps is not None for branch in model.branches)
        self._lines = [DelayLine() for _ in model.branches] if has_taps else None
        self.position, self._knots_s, self._knots = 0, np.zeros(0), np.zeros((0, 0))
        self.gain_db, self.noise_dbfs = 0.0, -math.inf
        self._moments_s = moments_aloft(plan, span_s)
        self.loss_db = self.state(self._moments_s)[2:]

    def cautions(self) -> list[Caution]:
        """What it assumes, and where the flight or the rate goes beyond what was measured."""
        model = self._model
        found = model.cautions(*["taps"] * (self._rate_hz < _NARROW_HZ))
        if self._lines and model.bandwidth_hz and self._rate_hz > 1.001 * model.bandwidth_hz:
            text = (
                f"{self._rate_hz / 1e6:g} MS/s is wider than the {model.bandwidth_hz / 1e6:g} MHz in which "
                "the taps were measured"
            )
            found.append(Caution("extrapolated", text, "expect more taps in reality"))
        if any(len(delays) > 1 and np.ptp(delays) < 1 for delays in self.delays):
            text = (
                f"at {self._rate_hz:g} S/s the taps lie within one sample and add with random phases, so the "
                "level depends on the seed"
            )
            found.append(Caution("channel_assumed", text, "use a wider signal, or try several seeds"))
        return [*found, *beyond_ranges(model, self._plan, self._moments_s)]

    def state(self, time_s: np.ndarray) -> np.ndarray:
        """At these times of the plan, rows of range, elevation, and each channel's loss with shadowing."""
        line_m, range_m, elevation_deg, turned = link_at(self._plan, time_s)
        mean_db = [branch.loss_db(range_m, elevation_deg, turned) for branch in self._model.branches]
        return np.vstack([range_m, elevation_deg, mean_db + self._shadowing.loss_db(line_m)])

    def _state_of_next(self, count: int) -> list[np.ndarray]:
        time_s = np.arange(self.position, self.position + count) / self._rate_hz
        if not len(self._knots_s) or time_s[-1] > self._knots_s[-1]:
            knots = np.arange(int(time_s[0] * _CONTROL_HZ), int(time_s[-1] * _CONTROL_HZ) + _KNOTS_AHEAD)
            self._knots_s = knots / _CONTROL_HZ
            self._knots = self.state(np.minimum(self._span_s[0] + self._knots_s, self._span_s[1]))
        return [np.interp(time_s, self._knots_s, row) for row in self._knots]

    def skip(self, count: int) -> None:
        """Let time pass, as between bursts."""
        self.position += count
        self._fading.skip(count)

    def mixed(self, paths: list[np.ndarray]) -> np.ndarray:
        """The next output, from the input as each channel's ``delays`` leave it, in (taps, samples)."""
        count = paths[0].shape[1]
        range_m, elevation_deg, *loss_db = self._state_of_next(count)
        self.position += count
        # The path's own length turns the phase, which is the Doppler shift.
        angle = (range_m * (self._model.frequency_hz / SPEED_OF_LIGHT_M_S) % 1 * -2 * np.pi).astype(
            np.float32
        )
        turning = np.cos(angle) + 1j * np.sin(angle)
        out = np.empty((len(paths), count), np.complex64)
        for place, gains in enumerate(self._fading.take(elevation_deg)):
            size = np.exp((self.gain_db - loss_db[place]) * (math.log(10) / 20))
            out[place] = (self._phases[place] * gains * paths[place]).sum(axis=0) * size * turning
            out[place] += math.sqrt(from_db(self.noise_dbfs)) * complex_normal(self._noise[place], count)
        return out

    def apply(self, samples: np.ndarray) -> np.ndarray:
        """One or more samples, to (channels, samples). With taps, all come 24 samples late."""
        if self._lines is None:
            return self.mixed([samples[None]] * len(self.delays))
        lines = zip(self._lines, self.delays, strict=True)
        return self.mixed([np.array(line.delayed(samples, delays)) for line, delays in lines])


def player_of(
    channel: LogName,
    log: LogName | None,
    other: Sequence[float] | LogName | None,
    start_s: float,
    sample_rate_hz: float,
    seed: int,
) -> tuple[ChannelPlayer, float]:
    """A channel file along a log, or in a hover; and the seconds until the log ends. It logs its cautions."""
    model = read_channel(Path(channel))
    if log is None and other is not None:
        raise InputError("the transmitter's place needs a flight log; give one, or leave it out")
    course = standing(model, 1.0) if log is None else logged(log, other)
    end_s = float(course.time_s[-1])
    first_s = 0.0 if log is None else float(within("start_s", start_s, 0, end_s, "s"))
    player = ChannelPlayer(model, course, (first_s, end_s), sample_rate_hz, np.random.SeedSequence(seed))
    warn(*player.cautions())
    return player, math.inf if log is None else end_s - first_s
