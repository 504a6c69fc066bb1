"""What a user asks of `outage`, and how that becomes a scenario."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from skysounder.cautions import Caution, warn
from skysounder.checks import one_each, one_of, whole
from skysounder.errors import InputError
from skysounder.models.hover import FIXED, HoverStatistics
from skysounder.models.outage import nakagami_m
from skysounder.models.outage.links import M_RANGE, MODULATIONS
from skysounder.studies.curves import ParameterSweep, SweepWords, sweeps_from
from skysounder.studies.motion import NamedHover, hover_from
from skysounder.studies.outage_scenario import DEG_PER_MRAD, OutageScenario, drones_of

LINKS = ("u2u", "u2u2u", "g2u2g", "a2a", "g2a", "a2g")
_SWEPT_COLUMNS = {"power": "power_dbm", "snr": "snr_db", "distance": "distance_m", "size": "elements"}
_BUDGET_OPTIONS = ("power_dbm", "noise_dbm", "frequency_hz", "building_height_m")

_Values = float | Sequence[float] | None


@dataclass(frozen=True)
class OutageRequest:
    """A link between jittering antenna arrays, with the options of the ``outage`` command as its fields.

    A field for the nodes or the hops takes one value for all, or one for each from source to destination.
    Give the size, one kind of jitter, and either the SNR or the distance. A field that would be ignored is
    refused.

    Attributes
    ----------
    link : str
        ``u2u``, ``u2u2u`` or ``g2u2g`` with linear arrays; ``a2a``, ``g2a`` or ``a2g`` with square ones.
        ``g`` is on the ground, and the others are drones.
    elements : int, sequence or "best"
        Of each node's array; on a side, if it is square.
    max_elements, same_size
        For ``"best"``: the largest size to try (64, or 18 if square), and whether square arrays share one.
    pattern, sectors, spacing
        The model of the gain (``exact``, ``cosine`` or ``sector``), the last one's number of sectors, and
        a linear array's spacing in wavelengths.
    sigma_mrad, sigma_deg : float or sequence
        The jitter: the standard deviation of the pointing error on each axis.
    hover : HoverStatistics, str, path, or a sequence of those
        In their place, each drone's motion: a preset or a flight log. It needs ``distance_m``.
    hover_axis, bearing_deg
        With ``hover``: a linear array's narrow plane (``azimuth`` or ``elevation``; by default the worse),
        and the link's direction for a log, clockwise from north.
    offset_mrad, offset_deg : float or sequence
        The mean pointing error; if square, x and y of each node.
    snr_db : float or sequence
        Each hop's mean SNR with 0 dBi antennas.
    distance_m, power_dbm, noise_dbm, frequency_hz, building_height_m
        In its place, each hop's length and the `LinkBudget`, which has the defaults.
    threshold_db : float
        An SNR below this is an outage.
    m, k_db : float
        Nakagami's fading parameter, or a Rician K-factor in dB in its place.
    min_bound : bool
        For a relay, take the weaker hop alone, which is optimistic.
    sweep : sequence, optional
        ``(quantity, first, last)`` or ``(quantity, first, last, points)``, where the quantity is ``power``,
        ``snr``, ``distance``, ``size``, ``jitter``, ``offset``, ``threshold`` or ``m``. A list of two gives a
        family: a curve over the first for each value of the second.
    modulation : str
        For the bit error rate: ``bpsk``, ``qpsk``, ``16qam``, ``64qam`` or ``256qam``.
    """

    link: str
    _: KW_ONLY
    elements: int | str | Sequence[int | str] | None = None
    max_elements: int | None = None
    same_size: bool = False
    pattern: str = "exact"
    sectors: int | None = None
    spacing: float | None = None
    sigma_mrad: _Values = None
    sigma_deg: _Values = None
    hover: NamedHover | Sequence[NamedHover] | None = None
    hover_axis: str | None = None
    bearing_deg: float | None = None
    offset_mrad: _Values = None
    offset_deg: _Values = None
    snr_db: _Values = None
    distance_m: _Values = None
    power_dbm: float | None = None
    noise_dbm: float | None = None
    frequency_hz: float | None = None
    building_height_m: float | None = None
    threshold_db: float = 10.0
    m: float = 3.0
    k_db: float | None = None
    min_bound: bool = False
    sweep: SweepWords | None = None
    modulation: str = "bpsk"

    def __post_init__(self) -> None:
        one_of("the link", self.link, LINKS)
        one_of("the modulation", self.modulation, MODULATIONS)
        if self.hover_axis is not None:
            one_of("the hover's axis", self.hover_axis, ("azimuth", "elevation"))
        for names in (("sigma_mrad", "sigma_deg", "hover"), ("offset_mrad", "offset_deg")):
            if sum(getattr(self, name) is not None for name in names) > 1:
                raise InputError(f"more than one of {', '.join(names)} is given; give one of them")


def sweeps_of(asked: OutageRequest) -> tuple[ParameterSweep, ...]:
    """What ``--sweep`` asks for. An angle is in the unit of its own option, or else of the other angle's."""
    units = {
        name: next((u for u in ("deg", "mrad") if getattr(asked, f"{name}_{u}") is not None), None)
        for name in ("sigma", "offset")
    }
    usual = "deg" if "a" in asked.link else "mrad"
    angles = {
        "jitter": f"sigma_{units['sigma'] or usual}",
        "offset": f"offset_{units['offset'] or units['sigma'] or usual}",
    }
    return sweeps_from(asked.sweep, _SWEPT_COLUMNS | angles | {"threshold": "threshold_db", "m": "m"})


def _elements(given: Any, nodes: int) -> tuple[int, ...] | None:
    sizes = one_each("--elements", given, nodes, "node")
    if all(str(size).lower() == "best" for size in sizes):
        return None
    try:
        return tuple(
            int(size) if isinstance(size, str) else whole("--elements", size, 1, 10**6) for size in sizes
        )
    except ValueError:
        raise InputError(f"--elements is '{_words(given):.40}'; give whole numbers, or best") from None


def _words(values: Any) -> str:
    return " ".join(map(str, np.ravel(values)))


def _per_hop(flag: str, values: Any, hops: int) -> tuple[float, ...] | None:
    return None if values is None else tuple(one_each(flag, values, hops, "hop"))


def _angles_deg(asked: OutageRequest, name: str, axes: int) -> tuple[tuple[float, ...], ...]:
    """Each node's ``axes`` angles, from values for all drones or for each node. The ground has none."""
    drones, unit = drones_of(asked.link), "mrad" if getattr(asked, f"{name}_deg") is None else "deg"
    given = getattr(asked, f"{name}_{unit}")
    values = np.ravel(0.0 if given is None else given) * (1 if unit == "deg" else DEG_PER_MRAD)
    counts = sorted({1, axes, axes * len(drones)})
    if values.size not in counts:
        raise InputError(
            f"--{name}-{unit} has {values.size} values; give {' or '.join(map(str, counts[:-1]))} "
            f"for all drones, or {counts[-1]} for the nodes in order"
        )
    if not np.isfinite(values).all():
        raise InputError(f"--{name}-{unit} is not finite; give numbers")
    angles, grounded = np.resize(values, (len(drones), axes)), np.logical_not(drones)
    if values.size > axes and angles[grounded].any():
        text = f"the ground end of {asked.link} is steady and aligned, so its --{name}-{unit} is left out"
        warn(Caution("option_ignored", text, "give it 0"))
    angles[grounded] = 0.0
    return tuple(map(tuple, angles.tolist()))


def _hovers(asked: OutageRequest) -> tuple[HoverStatistics, ...] | None:
    if asked.hover is None:
        return None
    drones = drones_of(asked.link)
    texts: list[Any] = one_each("--hover", asked.hover, sum(drones), "drone")
    read = {text: hover_from(text, bearing_deg=asked.bearing_deg) for text in dict.fromkeys(texts)}
    return tuple(read[texts.pop(0)] if drone else FIXED for drone in drones)


def _m(asked: OutageRequest) -> float:
    if asked.k_db is None:
        return asked.m
    m = float(nakagami_m(asked.k_db))
    if m > M_RANGE[1]:
        text = f"K = {asked.k_db:g} dB is m = {m:.0f}; the largest m, {M_RANGE[1]:g}, is used in its place"
        warn(Caution("m_limited", text, "take the outage as pessimistic"))
    return min(m, M_RANGE[1])


def _refuse_conflicts(asked: OutageRequest, swept: set[str]) -> None:
    """An option that would be ignored is an error: its user would trust a number for another link."""
    snr = asked.snr_db is not None or "snr_db" in swept
    distance = asked.distance_m is not None or "distance_m" in swept
    budget = "power_dbm" in swept or any(getattr(asked, name) is not None for name in _BUDGET_OPTIONS)
    jitter = bool(swept & {"sigma_deg", "sigma_mrad"}) or any(
        value is not None for value in (asked.sigma_mrad, asked.sigma_deg, asked.hover)
    )
    square = "a" in asked.link
    conflicts = {
        "the array size is missing; give --elements N, or --elements best": asked.elements is None
        and "elements" not in swept,
        "the jitter is missing; give --sigma-mrad, --sigma-deg or --hover": not jitter,
        "the SNR is missing; give --snr-db, or --distance-m for the path-loss model": not (snr or distance),
        "--hover turns displacement into angle; give --distance-m too": asked.hover and not distance,
        "a given SNR already holds power, noise and path loss; give the SNR or the budget, not both": (
            snr and (budget or (distance and not asked.hover))
        ),
        "square arrays have half-wave spacing; leave --spacing out": square
        and asked.spacing not in (None, 0.5),
        "--hover-axis is for linear arrays with --hover; leave it out": asked.hover_axis
        and (square or not asked.hover),
        "--k-db sets m; leave it out to sweep m": asked.k_db is not None and "m" in swept,
        "--min-bound is for a relay; give --link u2u2u or g2u2g": asked.min_bound
        and len(drones_of(asked.link)) == 2,
    }
    for message, holds in conflicts.items():
        if holds:
            raise InputError(message)


def scenario_from(asked: OutageRequest, sweeps: Sequence[ParameterSweep]) -> OutageScenario:
    """The scenario of the options. A swept quantity with no other value takes the sweep's first."""
    _refuse_conflicts(asked, {sweep.column for sweep in sweeps})
    nodes, square = len(drones_of(asked.link)), "a" in asked.link
    budget = {name: value for name in _BUDGET_OPTIONS if (value := getattr(asked, name)) is not None}
    options = {
        "pattern": asked.pattern,
        "sectors": asked.sectors,
        "spacing": None if square else asked.spacing,
    }
    scenario = OutageScenario(
        kind=asked.link,
        elements=None if asked.elements is None else _elements(asked.elements, nodes),
        sigma_deg=tuple(sigma for (sigma,) in _angles_deg(asked, "sigma", 1)),
        offset_deg=_angles_deg(asked, "offset", 2 if square else 1),
        hovers=_hovers(asked),
        hover_axis=asked.hover_axis,
        snr_db=_per_hop("--snr-db", asked.snr_db, nodes - 1),
        distance_m=_per_hop("--distance-m", asked.distance_m, nodes - 1),
        budget=budget,
        array_options={name: value for name, value in options.items() if value is not None},
        m=_m(asked),
        k_db=asked.k_db,
        min_bound=asked.min_bound,
        threshold_db=asked.threshold_db,
        max_elements=asked.max_elements,
        same_size=asked.same_size or not square,
    )
    for sweep in sweeps:
        has_value = sweep.column.startswith(("power", "offset")) or (
            asked.hover and sweep.column.startswith("sigma")
        )
        if getattr(asked, sweep.column) is None and not has_value:
            scenario = scenario.at({sweep.column: sweep.values[0]})
    return scenario
