"""The pairs that a sweep suggests, the one that is fixed, and its loss and rate beside the model's."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from skysounder.beams import Selection, Sweep, compare
from skysounder.beams.forecast import Forecast, rate_mbps
from skysounder.beams.message_bodies import sweep_span_ns
from skysounder.cautions import Caution, lines
from skysounder.control.backends import Reading
from skysounder.control.backends.base import level_of
from skysounder.control.pattern_check import misfit
from skysounder.models.hover_loss import HoverLink


class Candidates:
    """A sweep, why it was made, and the pair that each of our selectors takes from it."""

    def __init__(self, sweep: Sweep, link: HoverLink, reason: str, *, angle_sign: int | None) -> None:
        self.sweep, self.link, self.reason = sweep, link, reason
        self.scored: set[str] = set()
        choices = compare(sweep, link, angle_sign=angle_sign)
        doubts = misfit(sweep, choices["model"])
        self.choices = {
            method: _doubting(choice, *choice.cautions, *doubts) for method, choice in choices.items()
        }

    def of_other(self, method: str, pair: tuple[int, int]) -> Selection:
        """A client's or the tracker's pair, under our fit."""
        return self._with_pair(replace(self.choices["model"], method=method), pair)

    def settled(self, choice: Selection, pair: tuple[int, int]) -> Selection:
        """``choice`` with the pair that the radios can hold."""
        if tuple(pair) == (wanted := (choice.tx_beam, choice.rx_beam)):
            return choice
        text = f"the radios cannot hold the chosen pair {wanted}, so its neighbour {pair} is fixed"
        caution = Caution("beam_not_settable", text, "turn the radio towards the beams that it can hold")
        return self._with_pair(choice, pair, caution)

    def _with_pair(self, choice: Selection, pair: tuple[int, int], *more: Caution) -> Selection:
        tx_deg, rx_deg = self.sweep.tx_codebook.azimuth(pair[0]), self.sweep.rx_codebook.azimuth(pair[1])
        moved = replace(choice, tx_beam=pair[0], rx_beam=pair[1], tx_deg=float(tx_deg), rx_deg=float(rx_deg))
        return _doubting(moved, *(c for c in choice.cautions if c.code != "pair_not_decoded"), *more)


def _doubting(choice: Selection, *cautions: Caution) -> Selection:
    return replace(choice, cautions=cautions, warnings=tuple(lines(cautions)))


class Decision:
    """The forecast is that of holding ``fixed``. ``choice`` is the pair that is set, at first the same.

    ``noise_dbm`` turns the sweep's power into SNR.
    """

    def __init__(self, candidates: Candidates, fixed: Selection, noise_dbm: float) -> None:
        self.candidates, self.fixed, self.noise_dbm = candidates, fixed, noise_dbm
        self.sweep = sweep = candidates.sweep
        self.swept_ns = (sweep_span_ns(sweep) or (0, 0))[1]
        self.has_readings = False
        self.start_with(fixed)
        self._eirp_dbm = None
        if sweep.has_power and sweep.path_loss_db is not None:
            sums = sweep.power_dbm + sweep.path_loss_db
            self._eirp_dbm = float(np.nanmedian(sums)) if not np.isnan(sums).all() else None

    @cached_property
    def forecast(self) -> Forecast:
        """Made when first asked for, so that the beams do not wait for it."""
        return Forecast.of(self.fixed.link, self.fixed.pair)

    def start_with(self, choice: Selection) -> None:
        self.choice, self.swept = choice, level_of(self.sweep, choice.tx_beam, choice.rx_beam)

    def doubt(self, cautions: Iterable[Caution]) -> None:
        """Replace the cautions that later ``beam`` messages carry."""
        self.choice = _doubting(self.choice, *cautions)

    def follow(self, link: HoverLink) -> None:
        """Predict anew with the latest hover statistics, keeping the offsets that the sweep showed."""
        fitted = self.fixed.link
        self.forecast = Forecast.of(
            replace(fitted, tx=replace(fitted.tx, hover=link.tx.hover)), self.fixed.pair
        )

    def hover_loss_db(self, reading: Reading) -> float | None:
        """How far a reading is below the sweep's aligned peak. It needs no absolute calibration."""
        power_dbm, loss_db = reading
        if self.sweep.has_power and power_dbm is not None:
            return self.choice.fit.peak_db - power_dbm
        eirp_dbm = self._eirp_dbm if self.sweep.has_power else 0.0
        return None if loss_db is None or eirp_dbm is None else self.choice.fit.peak_db - eirp_dbm + loss_db

    def pair_fields(self, pair: tuple[int, int]) -> dict[str, Any]:
        tx_deg, rx_deg = self.sweep.tx_codebook.azimuth(pair[0]), self.sweep.rx_codebook.azimuth(pair[1])
        return {"tx_beam": pair[0], "rx_beam": pair[1], "tx_deg": float(tx_deg), "rx_deg": float(rx_deg)}

    def fields(self, reading: Reading) -> dict[str, Any]:
        """Measured beside predicted. Without an EIRP the predicted rate starts from the sweep's own peak."""
        aligned_dbm = self.choice.fit.peak_db if self.sweep.has_power else None
        if self._eirp_dbm is not None:
            aligned_dbm = self._eirp_dbm - self.forecast.fixed_db
        power_dbm = reading.power_dbm
        return {
            "sweep_id": self.sweep.sweep_id,
            **self.pair_fields((self.choice.tx_beam, self.choice.rx_beam)),
            "measured_power_dbm": power_dbm,
            "measured_loss_db": reading.path_loss_db,
            "measured_hover_loss_db": self.hover_loss_db(reading),
            "measured_rate_mbps": None if power_dbm is None else rate_mbps(power_dbm - self.noise_dbm),
            **self.forecast.fields(None if aligned_dbm is None else aligned_dbm - self.noise_dbm),
            "simulated": self.sweep.simulated,
        }
