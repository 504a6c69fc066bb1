"""Joins the position feeds, the hover tracker and the user's settings into the link as it is now."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from skysounder.beams import Sweep
from skysounder.beams.message_bodies import moment
from skysounder.control.position_feeds import PositionFeed
from skysounder.control.tracker import SETTLED_S, HoverTracker, HoverView
from skysounder.errors import InputError
from skysounder.flight import Position, Track, link_displacement_m
from skysounder.models.hover import HoverStatistics
from skysounder.models.hover_loss import HoverLink
from skysounder.utc import NS_PER_S, format_utc

_BACKLOG_S = 2.0
_NEXT_FIX_S = 0.3


class LivePlace(NamedTuple):
    """Where the drone was, from the centre that the last sweep counts from, and how each end was turned."""

    host_ns: int
    displacement_m: list[float]
    headings_deg: tuple[float | None, float | None]


class LiveLink:
    """``link`` holds the patterns, the airframe losses and the carrier.

    ``hover`` fixes the transmitter's statistics, which otherwise follow ``feed``. ``other`` is the receiver's
    place or its own feed. ``distance_m`` overrides the distance that the positions or a sweep give. Unless
    ``joined``, the sweeps are of another flight: they take nothing from the feed, and keep their distance.
    """

    def __init__(
        self,
        link: HoverLink,
        *,
        feed: PositionFeed | None = None,
        other: Position | PositionFeed | None = None,
        hover: HoverStatistics | None = None,
        bearing_deg: float | None = None,
        distance_m: float | None = None,
        joined: bool = True,
        clock: Callable[[], int] = time.time_ns,
    ) -> None:
        self._clock = clock
        self._link, self._hover, self._distance_m = link, hover, distance_m
        self._feed, self._joined = feed, joined
        self._other_feed = None if isinstance(other, Position) else other
        self._needs_fixes = joined and other is not None and distance_m is None
        place = other if isinstance(other, Position) else None
        self._tracker = HoverTracker(other=place, bearing_deg=bearing_deg, distance_m=distance_m)
        self._swept_hover = 0
        self._swept_view: HoverView | None = None
        self._placed_m: np.ndarray | None = None
        self._other_heard = self._other_feed is None

    def poll(self) -> list[dict[str, Any]]:
        """Read the feeds, and return a ``position`` message for each new fix."""
        for timed in self._other_feed.poll() if self._other_feed else ():
            self._tracker.add_other(timed)
            self._other_heard = True
        if self._feed is None:
            return []
        fixes = self._feed.poll()
        since_ns = self._clock() - _BACKLOG_S * NS_PER_S
        fixes = [
            timed
            for timed in self._tracker.add(fixes if self._other_heard else [])
            if timed.host_ns > since_ns
        ]
        if not fixes:
            return []
        offsets = self._tracker.latest_m(len(fixes))
        rows = [] if offsets is None else np.round(offsets, 4).tolist()
        # Fixes from before a new hover began have no displacement in it.
        rows = [[None] * 3] * (len(fixes) - len(rows)) + rows
        names = ("latitude", "longitude", "height_m", "datum", "heading_deg", "rtk")
        return [
            {
                **moment(host_ns),
                "fix_utc": format_utc(fix.utc_ns),
                **{name: getattr(fix, name) for name in names},
                **dict(zip(("x_m", "y_m", "z_m"), row, strict=True)),
                "simulated": self._feed.simulated,
            }
            for (host_ns, fix), row in zip(fixes, rows, strict=True)
        ]

    @property
    def lacks_distance(self) -> bool:
        """Whether the distance is to come from positions, of which there are none."""
        return self._needs_fixes and not (self._tracker.distance_m and self._tracker.is_fresh(self._clock()))

    def awaits_fix(self, host_ns: int) -> bool:
        """Whether a fix from after this moment is about to come, to interpolate with."""
        waiting = self._joined and self._tracker.is_fresh(host_ns) and self._tracker.latest_ns < host_ns
        return waiting and abs(self._clock() - host_ns) < _NEXT_FIX_S * NS_PER_S

    def has_settled_anew(self) -> bool:
        """True once for each hover that has settled without having been swept."""
        if self._tracker.duration_s < SETTLED_S or self._swept_hover == self._tracker.hovers:
            return False
        self._swept_hover = self._tracker.hovers
        return True

    def located(self, sweep: Sweep) -> Sweep:
        """The sweep with its distance and, where the feed gives them, its altitude and displacements."""
        known: dict[str, Any] = {
            "distance_m": (self._joined and self._distance_m) or sweep.distance_m or self._distance_m
        }
        self._swept_view = self._placed_m = None
        if self._joined and self._tracker.is_fresh(self._clock()):
            known["distance_m"] = self._distance_m or self._tracker.distance_m or sweep.distance_m
            known["altitude_m"] = self._tracker.altitude_m if sweep.altitude_m is None else sweep.altitude_m
            untimed = sweep.displacement_m is not None and np.isnan(sweep.displacement_m).all()
            if sweep.utc_ns is not None and not untimed:
                self._placed_m = self._tracker.displacement_m(sweep.utc_ns)
                self._swept_view = self._tracker.view
            if sweep.displacement_m is None:
                known["displacement_m"] = self._placed_m
        return replace(sweep, **known, frequency_hz=sweep.frequency_hz or self._link.frequency_hz)

    @property
    def has_feed(self) -> bool:
        return self._joined and self._feed is not None

    def in_frame(self, sweep: Sweep) -> tuple[Sweep, HoverView | None]:
        """The last located sweep as the feed places it, and the hover that it counts from, if it can."""
        if self._placed_m is None or 2 * np.isnan(self._placed_m[:, 1]).sum() > len(sweep):
            return sweep, None
        return replace(sweep, displacement_m=self._placed_m), self._swept_view

    def places_after(self, host_ns: int, frame: HoverView | None) -> list[LivePlace]:
        """The hover's centre shifts as fixes come in, so these keep to the one that the sweep had."""
        if frame is None or frame.toward is None or not (fixes := self._tracker.fixes_after(host_ns)):
            return []
        offsets_m = link_displacement_m(Track.from_fixes(fixes), frame.toward, frame.centre).tolist()
        return [
            LivePlace(fix.utc_ns, offset_m, (fix.heading_deg, self._tracker.other_heading_deg))
            for fix, offset_m in zip(fixes, offsets_m, strict=True)
        ]

    def link_for(self, sweep: Sweep) -> tuple[HoverLink, dict[str, Any]]:
        """The link of a located sweep with the latest statistics, and those as fields of a message."""
        if sweep.distance_m is None:
            raise InputError("the sweep has no distance; give --distance-m, or --position with --other")
        measured = self._tracker.measured() if self._tracker.is_fresh(self._clock()) else None
        hover = self._hover or self._tracker.for_model(measured)
        tx = replace(self._link.tx, hover=hover)
        link = replace(self._link, distance_m=sweep.distance_m, tx=tx, frequency_hz=sweep.frequency_hz or 0.0)
        sigmas = {f"sigma_{axis}_m": getattr(measured, f"sigma_{axis}_m", None) for axis in "xyz"}
        return link, {"distance_m": link.distance_m, **sigmas, "hover": hover.name}
