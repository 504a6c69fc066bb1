"""An outage study's link in full, and the links of a sweep."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skysounder.models.hover import HoverStatistics
from skysounder.models.hover_loss import End, HoverLink
from skysounder.models.outage import (
    DirectLink,
    LinearArray,
    Link,
    LinkBudget,
    RelayLink,
    SquareArray,
)

DEG_PER_MRAD = math.degrees(1e-3)


@dataclass(frozen=True, kw_only=True)
class OutageScenario:
    """What was asked for. Tuples run over the nodes, or over the hops; ``elements`` is None for the best."""

    kind: str
    elements: tuple[int, ...] | None
    sigma_deg: tuple[float, ...]
    offset_deg: tuple[tuple[float, ...], ...]
    hovers: tuple[HoverStatistics, ...] | None
    hover_axis: str | None
    snr_db: tuple[float, ...] | None
    distance_m: tuple[float, ...] | None
    budget: dict[str, float]
    array_options: dict[str, Any]
    m: float
    k_db: float | None
    min_bound: bool
    threshold_db: float
    max_elements: int | None
    same_size: bool

    @property
    def drones(self) -> list[bool]:
        return drones_of(self.kind)

    @property
    def square(self) -> bool:
        return "a" in self.kind

    def budgets(self) -> list[LinkBudget]:
        """Each hop's budget; none where the SNR was given."""
        return [] if self.snr_db else [LinkBudget(z, **self.budget) for z in self.distance_m or ()]

    def jitter_deg(self, node: int) -> tuple[float, ...]:
        """A node's deviation in azimuth and elevation, or in a linear array's one plane."""
        sigma = (self.sigma_deg[node],) * 2
        if self.hovers and self.distance_m:
            # A relay's two antennas share one error, so it takes the worse of its hops.
            hops = [hop for hop in (node - 1, node) if 0 <= hop < len(self.distance_m)]
            links = [HoverLink(self.distance_m[hop], *map(End, self.hovers[hop : hop + 2])) for hop in hops]
            sigma = tuple(np.max([link.pointing_sigma_deg(End(self.hovers[node])) for link in links], axis=0))
        if self.square:
            return sigma
        return (max(sigma) if self.hover_axis is None else sigma[self.hover_axis == "elevation"],)

    def link(self) -> Link:
        """The link; with single elements if their number is still to be found."""
        arrays: list[Any] = []
        for node, (n, offset) in enumerate(zip(self.elements or (1, 1, 1), self.offset_deg, strict=False)):
            sigma = self.jitter_deg(node)
            if self.square:
                arrays.append(
                    SquareArray(n, (sigma[0], sigma[1]), (offset[0], offset[1]), **self.array_options)
                )
            else:
                sigma_mrad, offset_mrad = (round(deg[0] / DEG_PER_MRAD, 10) for deg in (sigma, offset))
                arrays.append(LinearArray(n, sigma_mrad, offset_mrad, **self.array_options))
        snr_db = self.snr_db or [budget.snr_db for budget in self.budgets()]
        if len(arrays) == 2:
            return DirectLink(arrays[0], arrays[1], snr_db[0], m=self.m)
        source, relay, destination = arrays
        return RelayLink(
            source, relay, destination, (snr_db[0], snr_db[1]), m=self.m, min_bound=self.min_bound
        )

    def at(self, point: Mapping[str, Any]) -> "OutageScenario":
        """This scenario with each of a sweep's quantities set on every hop, node or drone."""
        return functools.reduce(lambda scenario, item: scenario._with(*item), point.items(), self)

    def _with(self, column: str, value: Any) -> "OutageScenario":
        if column in ("threshold_db", "m"):
            return replace(self, **{column: value})
        if column.startswith("offset"):
            axes = (value * (DEG_PER_MRAD if column == "offset_mrad" else 1),) * (1 + self.square)
            return replace(
                self, offset_deg=tuple(axes if drone else (0.0,) * len(axes) for drone in self.drones)
            )
        if column == "power_dbm":
            return replace(self, budget=self.budget | {column: value})
        if column.startswith("sigma"):
            sigma_deg = value * (DEG_PER_MRAD if column == "sigma_mrad" else 1)
            return replace(
                self, hovers=None, sigma_deg=tuple(sigma_deg if drone else 0.0 for drone in self.drones)
            )
        changes: dict[str, Any] = {column: (value,) * (len(self.drones) - (column != "elements"))}
        return replace(self, **changes)


def drones_of(kind: str) -> list[bool]:
    """Which nodes of this kind of link fly."""
    return [node != "g" for node in kind.split("2")]
