"""Everything that `outage` works out for one scenario."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

from skysounder.cautions import Caution, lines
from skysounder.checks import one_of
from skysounder.models.hover import GPS
from skysounder.models.outage import Estimate, Link, RelayLink, Sizing, best_elements, simulate
from skysounder.models.pathloss_standards import oxygen_loss_db
from skysounder.studies.curves import Columns, ParameterSweep, tabulated
from skysounder.studies.outage_request import OutageRequest, scenario_from, sweeps_of
from skysounder.studies.outage_scenario import OutageScenario
from skysounder.studies.study import NOTABLE_OXYGEN_DB, Study, concluded

FORMAT = "skysounder-outage/1"
RESOLVED_OUTAGE = 1e-12
ENOUGH_OUTAGES, PLOTTED_OUTAGES = 100, 10
RICIAN_TAIL = 1e-2
SHARED_VARIANCE = 0.25


def _search(scenario: OutageScenario, progress: Any = None) -> Sizing:
    """The outage of every size."""
    return best_elements(
        scenario.link(),
        threshold_db=scenario.threshold_db,
        max_elements=scenario.max_elements,
        same_size=scenario.same_size,
        progress=progress,
    )


def with_pattern(link: Link, pattern: str) -> Link:
    """The same link with another model of the arrays' gain."""
    return link.with_arrays([replace(array, pattern=pattern) for array in link.arrays])


def _sized(scenario: OutageScenario) -> Link:
    return scenario.link() if scenario.elements else _search(scenario).link


@dataclass
class OutageStudy(Study):
    """``monte_carlo`` makes the simulation's the answer. Sizes are always searched by quadrature."""

    scenario: OutageScenario
    sweeps: tuple[ParameterSweep, ...]
    modulation: str
    monte_carlo: bool
    compare: bool
    compare_sweep: bool
    draws: int
    seed: int
    progress: Callable[[str, float], object]

    @cached_property
    def sizing(self) -> Sizing:
        return _search(self.scenario, partial(self.progress, "array sizes"))

    @cached_property
    def link(self) -> Link:
        return self.scenario.link() if self.scenario.elements else self.sizing.link

    @property
    def node_names(self) -> tuple[str, ...]:
        return ("source", "relay", "destination") if isinstance(self.link, RelayLink) else ("tx", "rx")

    @property
    def lower_bound(self) -> bool:
        return any(hover.lower_bound for hover in self.scenario.hovers or ())

    @property
    def simulated(self) -> bool:
        return any(hover.simulated for hover in self.scenario.hovers or ())

    @cached_property
    def estimate(self) -> Estimate:
        return self._simulate(
            self.link,
            self.scenario.threshold_db,
            lambda draws: self.progress("Monte Carlo", draws / self.draws),
        )

    def _simulate(self, link: Link, threshold_db: float, progress: Any = None) -> Estimate:
        return simulate(link, threshold_db=threshold_db, draws=self.draws, seed=self.seed, progress=progress)

    def _computed(self, link: Link) -> dict[str, Any]:
        pattern = link.arrays[0].pattern
        return {
            "method": "closed-form" if pattern == "sector" else "quadrature",
            "pattern": pattern,
            "outage": float(link.outage(self.scenario.threshold_db)),
            "capacity_bps_hz": link.capacity_bps_hz(),
        }

    def _counted(self, estimate: Estimate) -> dict[str, Any]:
        names = ("outage", "outage_standard_error", "outage_interval", "capacity_bps_hz", "outages", "draws")
        head = {"method": "monte-carlo", "pattern": self.link.arrays[0].pattern}
        return head | {name: getattr(estimate, name) for name in names} | {"seed": self.seed}

    @cached_property
    def answer(self) -> dict[str, Any]:
        return self._counted(self.estimate) if self.monte_carlo else self._computed(self.link)

    @cached_property
    def methods(self) -> list[dict[str, Any]]:
        """Each pattern computed, then Monte Carlo over the chosen one."""
        if not self.compare:
            return []
        computed = [self._computed(with_pattern(self.link, name)) for name in self.link.arrays[0].PATTERNS]
        return [*computed, self._counted(self.estimate)]

    @cached_property
    def others(self) -> dict[str, float]:
        """The outages that belong beside the answer."""
        threshold_db, others = self.scenario.threshold_db, {}
        if isinstance(self.link, RelayLink):
            for name, bound in (("outage_relayed", False), ("outage_min_bound", True)):
                others[name] = float(replace(self.link, min_bound=bound).outage(threshold_db))
        if self.lower_bound:
            hovers = tuple(GPS if hover.lower_bound else hover for hover in self.scenario.hovers or ())
            sizes = tuple(array.elements for array in self.link.arrays)
            preset = replace(self.scenario, hovers=hovers, elements=sizes)
            others["outage_gps_preset"] = float(preset.link().outage(threshold_db))
        return others

    @cached_property
    def swept(self) -> Columns:
        """The columns of sweep.csv."""
        return tabulated(self.sweeps, self._at, partial(self.progress, "sweep"))

    def _at(self, point: dict[str, Any]) -> dict[str, Any]:
        scenario = self.scenario.at(point)
        link, threshold_db = _sized(scenario), scenario.threshold_db
        counted = self._simulate(link, threshold_db) if self.monte_carlo or self.compare_sweep else None
        if counted and self.monte_carlo:
            row = {
                name: getattr(counted, name)
                for name in ("outage", "outage_standard_error", "capacity_bps_hz")
            }
        else:
            row = {"outage": float(link.outage(threshold_db)), "capacity_bps_hz": link.capacity_bps_hz()}
        row |= {f"{name}_elements": a.elements for name, a in zip(self.node_names, link.arrays, strict=True)}
        row["bit_error_rate"] = link.bit_error_rate(self.modulation)
        if counted and self.compare_sweep:
            for name, pattern in (("quadrature", "exact"), ("closed_form", "sector")):
                row[f"{name}_outage"] = float(with_pattern(link, pattern).outage(threshold_db))
            row |= {
                "monte_carlo_outage": counted.outage,
                "monte_carlo_standard_error": counted.outage_standard_error,
            }
        return row

    @cached_property
    def bit_error_rate(self) -> float:
        return self.link.bit_error_rate(self.modulation)

    def _work_out(self) -> tuple[dict[str, Any], list[Caution]]:
        scenario, sizes = self.scenario, [array.elements for array in self.link.arrays]
        budgets, cautions = scenario.budgets(), list(self._cautions())
        return {
            "format": FORMAT,
            "link": scenario.kind,
            **self.answer,
            **self.others,
            "modulation": self.modulation,
            "bit_error_rate": self.bit_error_rate,
            "elements": sizes[0] if not scenario.square and len(set(sizes)) == 1 else sizes,
            "threshold_db": scenario.threshold_db,
            "m": scenario.m,
            "k_db": scenario.k_db,
            "min_bound": scenario.min_bound,
            "aligned_snr_db": self.link.aligned_snr_db,
            "hop_snr_db": scenario.snr_db or [budget.snr_db for budget in budgets],
            "budgets": [{**vars(budget), "path_loss_db": budget.path_loss_db} for budget in budgets],
            "arrays": self.link.arrays,
            "hovers": scenario.hovers,
            "lower_bound": self.lower_bound,
            "simulated": self.simulated,
            "methods": self.methods or None,
            "sweep": self.swept or None,
            "warnings": lines(cautions),
        }, cautions

    def _cautions(self) -> Iterator[Caution]:
        scenario, outage = self.scenario, self.answer["outage"]
        if self.lower_bound:
            preset = f"{self.others['outage_gps_preset']:.3e}"
            yield Caution(
                "lower_bound",
                "without RTK the logged jitter is a lower bound",
                f"the GPS preset gives {preset}",
            )
        if self.monte_carlo and self.estimate.outages < ENOUGH_OUTAGES:
            low, high = self.estimate.outage_interval
            yield Caution(
                "few_draws",
                f"only {self.estimate.outages} draws were outages, so it lies from {low:.2g} to "
                f"{high:.2g} (95 %)",
                "raise --draws, or use quadrature",
            )
        elif outage < RESOLVED_OUTAGE and not all(array.steady for array in self.link.arrays):
            yield Caution(
                "outage_unresolved",
                f"an outage below {RESOLVED_OUTAGE:g} is not resolved",
                "read it as 'less than that'",
            )
        if self.monte_carlo and self.swept and min(self.swept["outage"]) * self.draws < ENOUGH_OUTAGES:
            yield Caution(
                "few_draws", f"part of the sweep rests on under {ENOUGH_OUTAGES} outages", "raise --draws"
            )
        elif min(self.swept.get("monte_carlo_outage", [1])) * self.draws < PLOTTED_OUTAGES:
            text = f"simulated points of the sweep with under {PLOTTED_OUTAGES} outages are not drawn"
            yield Caution("few_draws", text, "raise --draws")
        if scenario.k_db is not None and scenario.m > 1 and outage < RICIAN_TAIL:
            yield Caution(
                "rician_tail",
                "m matches this K's variance, not its deep fades; so small an outage is optimistic",
                "leave a margin",
            )
        if (oxygen_db := self._oxygen_db()) >= NOTABLE_OXYGEN_DB:
            yield Caution(
                "oxygen",
                f"the paper's path loss leaves out oxygen, which absorbs up to {oxygen_db:.1f} dB here",
                "allow for it in --snr-db",
            )
        if self._shares_displacement():
            yield Caution(
                "shared_displacement",
                "both ends see the same displacement, and the model draws their errors independently, "
                "so it is optimistic at this distance",
                "'skysounder hover-loss' treats them together",
            )
        if not scenario.elements:
            yield from self._sizing_cautions()

    def _oxygen_db(self) -> float:
        """The absorption on the longest hop, swept or not."""
        swept_m = self.swept.get("distance_m", [])
        return max(
            (
                oxygen_loss_db(max([hop.distance_m, *swept_m]), hop.frequency_hz)
                for hop in self.scenario.budgets()
            ),
            default=0.0,
        )

    def _shares_displacement(self) -> bool:
        if not self.scenario.hovers:
            return False
        level = tuple(
            replace(hover, sigma_pitch_deg=0.0, sigma_yaw_deg=0.0) for hover in self.scenario.hovers
        )
        nodes = range(len(level))
        shared, whole = (
            max(math.hypot(*scenario.jitter_deg(node)) for node in nodes)
            for scenario in (replace(self.scenario, hovers=level), self.scenario)
        )
        return shared**2 > SHARED_VARIANCE * whole**2

    def _sizing_cautions(self) -> Iterator[Caution]:
        if not RESOLVED_OUTAGE <= self.sizing.outage <= 0.999:
            yield Caution(
                "size_unresolved",
                "the outage is too near 0 or 1 to tell the sizes apart, so the best size means little",
                "try another SNR or threshold",
            )
            return
        largest = len(self.sizing.outages)
        for name, drone, best in zip(
            self.node_names, self.scenario.drones, self.sizing.elements, strict=True
        ):
            swept = [] if "elements" in self.swept else self.swept.get(f"{name}_elements", [])
            if drone and largest in (best, *swept):
                where = "" if best == largest else " in part of the sweep"
                yield Caution(
                    "size_at_limit",
                    f"the best size{where} is the largest that was tried, {largest}",
                    "raise --max-elements",
                )
                return


def study_outage(
    request: OutageRequest,
    *,
    method: str = "quadrature",
    compare: bool = False,
    compare_sweep: bool | None = None,
    draws: int = 1_000_000,
    seed: int = 0,
    progress: Callable[[str, float], object] | None = None,
) -> OutageStudy:
    """The outage and capacity of a link under pointing jitter, as the ``outage`` command gives them.

    Parameters
    ----------
    request : OutageRequest
        The link.
    method : str
        ``quadrature`` or ``monte-carlo``. The best size is always searched by quadrature.
    compare : bool
        Also give the closed form, the quadrature and Monte Carlo side by side.
    compare_sweep : bool, optional
        Do so at every point of the sweep too. By default as ``compare``.
    draws, seed : int
        For Monte Carlo.
    progress : callable, optional
        Gets the name of a long step, and each share of it as that is done.

    Returns
    -------
    Study
        Its document has the format ``skysounder-outage/1``.

    Raises
    ------
    InputError
        If the request is incomplete, contradicts itself or is out of range.

    Examples
    --------
    >>> request = OutageRequest("u2u", elements=11, sigma_mrad=20, snr_db=0)
    >>> study_outage(request).document()["method"]
    'quadrature'
    """
    one_of("the method", method, ("quadrature", "monte-carlo"))
    sweeps, tell = sweeps_of(request), progress or (lambda _step, _share: None)
    how = method == "monte-carlo", compare, compare if compare_sweep is None else compare_sweep
    return concluded(
        lambda: OutageStudy(
            scenario_from(request, sweeps), sweeps, request.modulation, *how, draws, seed, tell
        )
    )
