"""The hover that is going on now: its centre, its statistics, and the drone's displacement in link axes."""

import math
from collections import deque
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np
import pymap3d

from skysounder.cautions import Caution, WarnOnce
from skysounder.control.position_feeds import TimedFix
from skysounder.flight import (
    Fix,
    Position,
    Track,
    hover_statistics,
    link_displacement_m,
    link_geometry,
)
from skysounder.flight.geometry import offset_enu_m
from skysounder.flight.hovers import describe_hover
from skysounder.flight.track import DATUMS, interpolate
from skysounder.models.hover import GPS, RTK, HoverStatistics
from skysounder.units import wrap_deg
from skysounder.utc import NS_PER_S

WINDOW_S = 120.0
SETTLED_S = 8.0
TRUSTED_S = 60.0
"""A shorter hover has not yet shown how far the drone wanders."""
RADIUS_M = 1.5
HEADING_DEG = 15.0
STALE_S = 1.5
LOST_S = 10.0
MAX_FIXES_PER_S = 20
_REFRESH_S = 1.0
_ODD_HEIGHT_M = 200.0
_SIGMAS = ("sigma_x_m", "sigma_y_m", "sigma_z_m", "sigma_pitch_deg", "sigma_yaw_deg")


class HoverView(NamedTuple):
    """A hover's fixes so far, their centre, and where the link runs to."""

    track: Track
    centre: Position
    toward: Position | None


class HoverTracker:
    """Keeps the last two minutes of the transmitter's fixes, and starts afresh when it moves on or turns.

    The link runs to ``other``, or to a second drone whose fixes go to `add_other`. Failing those it runs
    level for ``distance_m`` along ``bearing_deg``, or else along the drone's nose.
    """

    def __init__(
        self,
        *,
        other: Position | None = None,
        bearing_deg: float | None = None,
        distance_m: float | None = None,
    ) -> None:
        self._other, self._bearing_deg, self._distance_m = other, bearing_deg, distance_m
        self._other_now: TimedFix | None = None
        self._fixes: deque[Fix] = deque()
        self._view: HoverView | None = None
        self._warn = WarnOnce()
        self.hovers = 0
        """How many hovers have begun."""

    def add_other(self, timed: TimedFix) -> None:
        """A fix of the receiver, when that flies too."""
        self._other = self._other or _place(timed.fix)
        self._other_now = timed

    def add(self, fixes: list[TimedFix]) -> list[TimedFix]:
        """Take fixes of the transmitter, and return those that were kept."""
        kept = []
        for timed in fixes:
            too_soon = (
                self._fixes and 0 <= timed.host_ns - self._fixes[-1].utc_ns < NS_PER_S / MAX_FIXES_PER_S
            )
            if too_soon or (fix := self._relative(timed)) is None:
                continue
            if not self._fixes or self._has_left(fix):
                self._fixes.clear()
                self._view = None
                self.hovers += 1
            self._fixes.append(fix)
            kept.append(timed)
        while self._fixes and self._fixes[-1].utc_ns - self._fixes[0].utc_ns > WINDOW_S * NS_PER_S:
            self._fixes.popleft()
        if kept and (
            not self._view or self._fixes[-1].utc_ns - self._view.track.stop_utc_ns > _REFRESH_S * NS_PER_S
        ):
            self._refresh()
        return kept

    def _relative(self, timed: TimedFix) -> Fix | None:
        """With two drones, the transmitter takes on the receiver's motion: only the difference counts."""
        fix = timed.fix._replace(utc_ns=timed.host_ns)
        if self._other_now is None or self._other is None:
            return fix
        now = self._other_now.fix
        if now.datum != fix.datum:
            self._warn(
                Caution(
                    "datums_differ",
                    f"one feed's heights are {DATUMS[fix.datum]}, the other's {DATUMS[now.datum]}",
                    "use one kind",
                )
            )
            return None
        if abs(timed.host_ns - self._other_now.host_ns) > STALE_S * NS_PER_S:
            return None
        return fix._replace(
            latitude=fix.latitude - (now.latitude - self._other.latitude),
            longitude=fix.longitude - (now.longitude - self._other.longitude),
            height_m=fix.height_m - (now.height_m - self._other.height_m),
            rtk=bool(fix.rtk and now.rtk),
        )

    def _has_left(self, fix: Fix) -> bool:
        last = self._fixes[-1]
        if fix.datum != last.datum or not 0 < fix.utc_ns - last.utc_ns < LOST_S * NS_PER_S:
            return True
        if self._view is None:
            return False
        centre = self._view.centre
        turned = None not in (fix.heading_deg, centre.heading_deg) and (
            abs(wrap_deg(fix.heading_deg - centre.heading_deg)) > HEADING_DEG
        )
        return bool(turned or np.linalg.norm(offset_enu_m(_place(fix), centre)) > RADIUS_M)

    def _refresh(self) -> HoverView:
        track = Track.from_fixes(self._fixes)
        centre, toward = track.mean_position(), self._other
        bearing_deg = centre.heading_deg if self._bearing_deg is None else self._bearing_deg
        if toward is not None and abs(toward.height_m - centre.height_m) > _ODD_HEIGHT_M:
            self._warn(
                Caution(
                    "datums_differ",
                    f"the ends differ by over {_ODD_HEIGHT_M:g} m in height",
                    f"give --other's {DATUMS[track.datum]}",
                )
            )
        elif toward is None and bearing_deg is None:
            self._warn(
                Caution(
                    "no_heading",
                    "the position feed has no heading, so it cannot be used",
                    "give --other or --bearing-deg",
                )
            )
        elif toward is None:
            latitude, longitude, _ = pymap3d.aer2geodetic(
                bearing_deg, 0.0, self._distance_m or 100.0, centre.latitude, centre.longitude, 0.0
            )
            toward = Position(latitude, longitude, centre.height_m)
        self._view = HoverView(track, centre, toward)
        return self._view

    @property
    def duration_s(self) -> float:
        """How much of the present hover is held."""
        return (self._fixes[-1].utc_ns - self._fixes[0].utc_ns) / NS_PER_S if self._fixes else 0.0

    @property
    def latest_ns(self) -> int:
        """The time of the last fix, or 0."""
        return self._fixes[-1].utc_ns if self._fixes else 0

    def is_fresh(self, now_ns: int) -> bool:
        """Whether the feed is still giving positions."""
        return now_ns - self.latest_ns < LOST_S * NS_PER_S

    @property
    def distance_m(self) -> float | None:
        """From the hover's centre to the other end, if both are known."""
        if self._view is None or self._other is None:
            return None
        return float(link_geometry(self._view.centre, self._other).distance_m)

    @property
    def altitude_m(self) -> float | None:
        """The centre's height, if the feed counts from take-off."""
        usable = self._view and self._view.track.datum == "takeoff" and self._other_now is None
        return self._view.centre.height_m if self._view and usable else None

    def latest_m(self, count: int) -> np.ndarray | None:
        """x, y and z of the last ``count`` fixes of this hover."""
        if self._view is None or self._view.toward is None:
            return None
        track = Track.from_fixes(list(self._fixes)[-count:])
        return link_displacement_m(track, self._view.toward, self._view.centre)

    def displacement_m(self, host_ns: np.ndarray) -> np.ndarray | None:
        """x, y and z at these times: NaN outside the hover, but the last fix holds for a moment."""
        if not self._fixes or (view := self._refresh()).toward is None:
            return None
        time_s = view.track.time_s
        at_s = (host_ns.astype(np.float64) - view.track.start_utc_ns) / NS_PER_S
        at_s = np.where(at_s <= time_s[-1] + STALE_S, np.minimum(at_s, time_s[-1]), np.inf)
        axes = link_displacement_m(view.track, view.toward, view.centre).T
        return np.column_stack([interpolate(at_s, time_s, axis) for axis in axes])

    @property
    def view(self) -> HoverView | None:
        """The one that `displacement_m` last counted from."""
        return self._view

    def fixes_after(self, host_ns: int) -> list[Fix]:
        """The fixes of this hover since then. Their times are on this machine's clock."""
        return list(takewhile(lambda fix: fix.utc_ns > host_ns, reversed(self._fixes)))[::-1]

    @property
    def other_heading_deg(self) -> float | None:
        return self._other_now.fix.heading_deg if self._other_now else None

    def measured(self) -> HoverStatistics | None:
        """The deviations that the feed shows, once the hover has settled."""
        if self._view is None or self._view.toward is None or self._view.track.duration_s < SETTLED_S:
            return None
        track, _, toward = self._view
        hover = describe_hover(track, track.start_utc_ns, track.stop_utc_ns)
        return hover_statistics(track, [hover], toward=toward).for_model("feed")

    def for_model(self, measured: HoverStatistics | None) -> HoverStatistics:
        """The statistics to predict with.

        A feed without RTK cannot see its own drift, and a short hover has not shown all of it. Until neither
        holds, each deviation is at least that of the published preset.
        """
        rtk = bool(self._fixes and self._fixes[-1].rtk) if measured is None else not measured.lower_bound
        if measured is not None and rtk and self.duration_s >= TRUSTED_S:
            return measured
        preset = RTK if rtk else GPS
        drones = 1 if self._other_now is None else 2
        sigmas: dict[str, Any] = {
            name: max(
                getattr(preset, name) * math.sqrt(drones if name.endswith("_m") else 1),
                getattr(measured, name, 0),
            )
            for name in _SIGMAS
        }
        return HoverStatistics(
            **sigmas, name=f"{preset.name} preset" if measured is None else f"at least {preset.name}"
        )


def _place(fix: Fix) -> Position:
    return Position(fix.latitude, fix.longitude, fix.height_m)
