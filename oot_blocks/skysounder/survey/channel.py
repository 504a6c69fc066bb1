"""Everything that is concluded of one channel, and the doubts about it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from skysounder.analysis.fading_share import fading_entry
from skysounder.campaign.advice import MAX_UNDER_FREE_SPACE_DB, below_free_space
from skysounder.cautions import Caution
from skysounder.models.log_distance import MIN_POINTS, MIN_RANGE_RATIO
from skysounder.survey import k_factor, mapping
from skysounder.survey.doubts import doubts_of_line, doubts_of_size
from skysounder.survey.fading_on_route import pooled_fading
from skysounder.survey.fits import RouteFits, heights_flown
from skysounder.survey.pattern import find_pattern
from skysounder.survey.series import Flown, Series, by_kind, comparable
from skysounder.units import free_space_loss_db, to_db

# Above this correlation of log range with elevation, a fit cannot tell the two apart.
_CONFOUNDED = 0.8
_NOTABLE_ELEVATIONS_DEG = 5.0
_MOSTLY_SLOW = 0.5
_LEAST_COVERAGE = 0.9


class SurveyChannel:
    """``fits`` pools the flights that can be. ``by_height`` and ``by_flight`` are empty with only one.

    ``by_group`` has a group's name more than once if its flights cannot be pooled.
    """

    def __init__(
        self, flights: Sequence[Flown], channel: int, groups: Mapping[str, Sequence[str]] | None = None
    ) -> None:
        self.number = channel
        pooled, self._unlike = comparable(flights, channel)
        self.series = series = Series.of(pooled, channel)
        self.fits = RouteFits.of(series)
        self.rippled = k_factor.remove_ripple(self.fits)
        series.flag("ripple", self.rippled)
        self.fast_fading = pooled_fading(series, self.rippled)
        self.heights = heights_flown(series.columns["height_m"])
        several = self.heights if len(self.heights) > 1 else {}
        self.by_height = {height_m: RouteFits.of(series[rows]) for height_m, rows in several.items()}
        alone = [*pooled, *self._unlike] if len(pooled) + len(self._unlike) > 1 else []
        self.by_flight = {flown.flight.name: RouteFits.of(Series.of([flown], channel)) for flown in alone}
        self.by_group = [
            (name, RouteFits.of(Series.of(alike, channel)))
            for name, members in (groups or {}).items()
            for alike in by_kind([flown for flown in flights if flown.flight.name in members], channel)
        ]
        self.pattern = find_pattern(series)
        self.map: mapping.ChannelMap | None = None
        if series.heard >= mapping.LEAST_POINTS:
            score = mapping.held_out(series, over_ground=self.fits.best_model == "two_ray")
            self.map = mapping.ChannelMap(self.fits, score) if score else None

    @property
    def pattern_file(self) -> str:
        return f"pattern-{self.number}.csv"

    def document(self) -> dict[str, Any]:
        """Its entry among the ``channels`` of ``summary.json``."""
        first, score, made = self.series.flights[0], self.map and self.map.score, self.pattern

        def part(fits: RouteFits) -> dict[str, Any]:
            return fits.document() | k_factor.pooled_k(fits.series)

        return {
            "channel": self.number,
            "link": first.link(self.number),
            "flights": [flown.flight.name for flown in self.series.flights],
            "frequency_hz": self.series.frequency_hz,
            "level_unit": first.result.level_unit,
            "loss": "calibrated" if first.calibrated else "relative",
            **part(self.fits),
            "k_by_elevation": k_factor.k_by_elevation(self.series),
            "fast_fading": self.fast_fading and fading_entry(self.fast_fading),
            "held_out_rmse_db": score and score.rmse_db,
            "held_out_line_rmse_db": score and score.line_rmse_db,
            "held_out_coverage": score and score.coverage,
            "map": self.map
            and {
                "stretch_s": self.map.score.stretch_s,
                "sigma_widened": self.map.score.widened,
                "cells_rmse_db": self.map.score.cells_rmse_db,
                "cells_sigma_widened": self.map.score.cells_widened,
                "reach_m": self.map.reach_m,
                "kernel": self.map.model.kernel,
            },
            "pattern": made
            and {
                "file": self.pattern_file,
                **{name: getattr(made, name) for name in ("kind", "elevation_deg", "range_m", "scatter_db")},
                "depth_db": -made.pattern.gain_db.min(),
            },
            "by_height": [{"height_m": height_m, **part(fits)} for height_m, fits in self.by_height.items()],
            "by_flight": [{"flight": name, **part(fits)} for name, fits in self.by_flight.items()],
        } | ({"by_group": [self._group_entry(*each) for each in self.by_group]} if self.by_group else {})

    def _group_entry(self, name: str, fits: RouteFits) -> dict[str, Any]:
        first = fits.series.flights[0]
        return {
            "group": name,
            "flights": [flown.flight.name for flown in fits.series.flights],
            "link": first.link(self.number),
            "comparable": first not in self._unlike,
            **fits.document(),
            **k_factor.pooled_k(fits.series, with_interval=True),
        }

    def cautions(self, *, of_map: bool) -> list[Caution]:
        """What its fits and its map leave in doubt."""
        found = [*self._of_fits(), *self._of_fading(), *(self._of_map() if of_map else ())]
        return [replace(caution, channel=self.number) for caution in found]

    def _of_fits(self) -> Iterator[Caution]:
        series, line = self.series, self.fits.line
        for flown in self._unlike:
            yield Caution(
                "flights_differ",
                f"it differs from {series.flights[0].flight.name} in carrier, antennas, platform or the "
                "scale of its levels, so it is fitted only by itself and is not on the map",
                "calibrate both, or give it a campaign file of its own",
                flight=flown.flight.name,
            )
        if line is None:
            text = f"only {series.heard} point(s) have a level, and a fit needs {MIN_POINTS}"
            yield Caution("few_points", text, "fly further, shorten the averaging, or check the transmitter")
            return
        elevation_deg, range_m = series.sight.elevation_deg, series.sight.range_m
        if not line.fitted:
            text = (
                f"the farthest level is under {MIN_RANGE_RATIO:g} times as far as the nearest, so there is "
                "no exponent"
            )
            yield Caution("one_range", text, "for a path-loss fit, fly towards the transmitter and away")
        elif np.ptp(elevation_deg) > _NOTABLE_ELEVATIONS_DEG:
            # At one height the sine of the elevation is that height over the range.
            lift_db = to_db(np.abs(np.sin(np.radians(elevation_deg))) + 1e-3)
            if abs(np.corrcoef(to_db(range_m), lift_db)[0, 1]) > _CONFOUNDED:
                yield Caution(
                    "exponent_with_antennas",
                    "range and elevation change together, as at one height, so the exponent includes the "
                    "antennas' patterns",
                    "say so beside it, or fly lines outwards at several heights",
                )
        yield from doubts_of_line(self.fits) if line.fitted else ()
        parts = {
            f"the part at a height of {height_m:.0f} m": fits for height_m, fits in self.by_height.items()
        }
        parts |= {f"the flight {name}": fits for name, fits in self.by_flight.items()}
        parts |= {f"the group {name}": fits for name, fits in self.by_group}
        yield from doubts_of_size(self.fits, parts)
        if series.flights[0].calibrated and series.frequency_hz:
            under_db = float(
                np.median(
                    (free_space_loss_db(range_m, series.frequency_hz) - series.loss_db)[~series.censored]
                )
            )
            if under_db > MAX_UNDER_FREE_SPACE_DB:
                yield below_free_space(f"the calibrated loss is typically {under_db:.1f} dB below free space")
        if self.pattern and self.pattern.kind == "orbit":
            yield Caution(
                "pattern_from_orbit",
                "the pattern comes from an orbit, so it includes the transmitter's own and that of the site",
                "fly it again with another heading to see what stays, or turn on the spot",
            )

    def _of_fading(self) -> Iterator[Caution]:
        yield from self.fast_fading.cautions if self.fast_fading else ()
        if self.rippled.any():
            yield Caution(
                "ripple",
                f"in {self.rippled.sum()} of {len(self.series)} points the ground's ripple is quicker than "
                "the local mean; K there has the two-ray model's ripple removed, the correlation includes "
                "it, and the fast fading leaves them out",
                "shorten the averaging for a K that does not rest on that model",
            )
        columns = self.series[~self.rippled].columns
        fades = columns["scatter"] > columns["margin"]
        if fades.any() and np.median(columns["slow"][fades]) > _MOSTLY_SLOW:
            yield Caution(
                "slow_fading",
                "the level changes more between windows than within them, so a point holds few fades, the "
                "local mean follows them, and K reads high",
                "lengthen the averaging, or fly faster",
            )

    def _of_map(self) -> Iterator[Caution]:
        if self.map is None:
            if self.fits.line:
                text = f"a map needs {mapping.LEAST_POINTS} points with a level, spread over the flight"
                yield Caution("few_points", text, "fly further, or shorten the averaging")
            return
        score = self.map.score
        if score.rmse_db > score.line_rmse_db:
            yield Caution(
                "map_no_better",
                f"on stretches left out the map errs by {score.rmse_db:.2f} dB, and the plain line by "
                f"{score.line_rmse_db:.2f} dB",
                "trust its detail only close to the route, or fly the legs closer together",
            )
        if score.coverage < _LEAST_COVERAGE:
            yield Caution(
                "bands_widened",
                f"the 95 % bands held only {score.coverage:.0%} of the points left out, so every sigma is "
                f"given {score.widened:.2f} times as wide",
                "expect some stretches to lie far outside them",
            )
