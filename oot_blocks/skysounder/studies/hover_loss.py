"""Everything that `hover-loss` works out for one link."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Any

from skysounder.beams.codebooks import Codebook, as_codebook
from skysounder.beams.loss_file import MeasuredLosses, read_losses
from skysounder.beams.pattern_file import read_pattern
from skysounder.cautions import Caution, sentence, warn
from skysounder.checks import finite_number, listed, one_each, one_of
from skysounder.errors import InputError
from skysounder.models.hover import FIXED, GPS
from skysounder.models.hover_distribution import (
    LossDistribution,
    ModelError,
    four_models,
    loss_after_sweep_db,
    loss_distribution,
    model_error,
)
from skysounder.models.hover_loss import (
    BeamPair,
    End,
    HoverLink,
    LossSplit,
    SweptPair,
    mean_loss,
)
from skysounder.models.pathloss_published import SOUNDER_FREQUENCY_HZ
from skysounder.models.pathloss_standards import oxygen_loss_db
from skysounder.models.patterns import Pattern, synthesised_pattern
from skysounder.models.patterns import airframe_loss_db as loss_between
from skysounder.models.rates import NO_LINK, phy_rate_mbps, planner_throughput_mbps
from skysounder.simulation.tracking import INPUTS, TrackingLoop
from skysounder.studies.curves import Columns, ParameterSweep, SweepWords, sweeps_from, tabulated
from skysounder.studies.hover_curves import SWEPT_COLUMNS, link_at
from skysounder.studies.motion import NamedHover, airframes_db, hover_and_paths, hover_from
from skysounder.studies.study import NOTABLE_OXYGEN_DB, Study, concluded
from skysounder.studies.tracking import tracking_document

FORMAT = "skysounder-hover-loss/1"
PERCENTS = (1, 5, 10, 25, 50, 75, 90, 95, 99)
AGES = (0, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5)  # in correlation times


@dataclass(frozen=True)
class Case:
    """One way of choosing the beams."""

    label: str
    link: HoverLink
    beams: BeamPair | SweptPair

    @cached_property
    def split(self) -> LossSplit:
        return mean_loss(self.link, self.beams)

    @cached_property
    def distribution(self) -> LossDistribution:
        return loss_distribution(self.link, self.beams)

    def document(self) -> dict[str, Any]:
        quantiles_db = {str(p): float(self.distribution.quantile_db(p / 100)) for p in PERCENTS}
        return {
            "mean_hover_loss_db": self.split.hover_db,
            "mean_total_loss_db": self.split.total_db,
            "hover_loss_quantiles_db": quantiles_db,
            "total_loss_quantiles_db": {p: q + self.distribution.fixed_db for p, q in quantiles_db.items()},
            "split": self.split,
        }


@dataclass
class HoverStudy(Study):
    """``pair`` is the fixed pair, or ``None`` for what ``sweep`` picks. ``snr_db`` is aligned and at rest."""

    link: HoverLink
    sweep: SweptPair
    pair: BeamPair | None
    ideal: tuple[Pattern, Pattern]
    snr_db: float | None
    rate_table: str
    measured: MeasuredLosses | None
    correlation_time_s: float | None
    tracking: dict[str, Any] | None = None
    sweeps: tuple[ParameterSweep, ...] = ()
    curves: Columns = field(default_factory=dict)

    @property
    def ends(self) -> tuple[End, End]:
        return self.link.tx, self.link.rx

    @property
    def lower_bound(self) -> bool:
        return any(end.hover.lower_bound for end in self.ends)

    @property
    def simulated(self) -> bool:
        inputs = (*self.ideal, *(e.hover for e in self.ends), *(e.pattern for e in self.ends), self.measured)
        return any(part is not None and part.simulated for part in inputs)

    @cached_property
    def cases(self) -> dict[str, Case]:
        """The fixed pair (aligned, unless one was given), both forms of sweep, and GPS beside a weak log."""
        pair = self.pair or BeamPair(self.link.tx.mounting_deg, self.link.rx.mounting_deg)
        cases = {
            "fixed_pair": Case(f"pair {pair.tx_deg:g}, {pair.rx_deg:g} deg", self.link, pair),
            "fast_sweep": Case("fast sweep", self.link, replace(self.sweep, form="fast")),
            "printed_sweep": Case("printed sweep", self.link, replace(self.sweep, form="printed")),
        }
        if self.lower_bound:
            tx, rx = (replace(end, hover=GPS) if end.hover.lower_bound else end for end in self.ends)
            cases["gps_preset"] = Case(
                "GPS preset", replace(self.link, tx=tx, rx=rx), self.pair or self.sweep
            )
        return cases

    @property
    def case_name(self) -> str:
        return "fixed_pair" if self.pair else f"{self.sweep.form}_sweep"

    @property
    def case(self) -> Case:
        """The one that was asked for."""
        return self.cases[self.case_name]

    @cached_property
    def models(self) -> dict[str, LossDistribution]:
        return four_models(self.link, self.case.beams, ideal=self.ideal)

    @cached_property
    def errors(self) -> dict[str, ModelError]:
        if self.measured is None:
            return {}
        return {name: model_error(model, self.measured.loss_db) for name, model in self.models.items()}

    @cached_property
    def rates(self) -> dict[str, Any] | None:
        if self.snr_db is None:
            return None
        shares = self.case.distribution.mcs_shares(self.snr_db, table=self.rate_table)
        mcs, share = list(shares), list(shares.values())
        planned = self.rate_table == "planner"
        return {
            "table": self.rate_table,
            "aligned_snr_db": self.snr_db,
            "mean_snr_db": self.snr_db - self.case.split.hover_db,
            "outage": shares.get(NO_LINK, 0.0),
            "mean_phy_rate_mbps": phy_rate_mbps(mcs) @ share,
            "mean_throughput_mbps": planner_throughput_mbps(mcs) @ share if planned else None,
            "mcs": [
                {"mcs": index, "phy_rate_mbps": phy_rate_mbps(index), "share": shares[index]}
                for index in mcs
                if index != NO_LINK
            ],
        }

    @cached_property
    def ageing(self) -> dict[str, Any] | None:
        """The mean loss against the time since a fast sweep, if the correlation time is known."""
        time_s = self.correlation_time_s
        if time_s is None:
            time_s = min(filter(None, (end.hover.correlation_time_s for end in self.ends)), default=None)
        if time_s is None:
            return None
        ages_s = [age * time_s for age in AGES]
        means_db = loss_after_sweep_db(self.link, replace(self.sweep, form="fast"), ages_s, time_s)
        return {"correlation_time_s": time_s, "age_s": ages_s, "mean_hover_loss_db": means_db}

    def _work_out(self) -> tuple[dict[str, Any], list[Caution]]:
        cautions = list(self._cautions())
        measured = self.measured and {
            "source": self.measured.source,
            "count": self.measured.loss_db.size,
            "undecoded": self.measured.undecoded,
            "mean_loss_db": self.measured.loss_db.mean(),
            "errors": self.errors,
        }
        return {
            "format": FORMAT,
            "case": self.case_name,
            **self.case.document(),
            "lower_bound": self.lower_bound,
            "simulated": self.simulated,
            "distance_m": self.link.distance_m,
            "frequency_hz": self.link.frequency_hz,
            "tx": self._end_document(self.link.tx),
            "rx": self._end_document(self.link.rx),
            "beams": self.pair,
            "sweep": self.sweep,
            "cases": {name: case.document() for name, case in self.cases.items()},
            "after_sweep": self.ageing,
            "tracking": self.tracking,
            "rates": self.rates,
            "curves": self.curves or None,
            "measured": measured,
            "warnings": [sentence(caution) for caution in cautions],
        }, cautions

    def figures(self) -> dict[str, float]:
        """A row of ``sweep.csv``."""
        found = self.case.document()
        row = {name: found[name] for name in ("mean_hover_loss_db", "mean_total_loss_db")}
        row |= {f"hover_loss_{p}_db": found["hover_loss_quantiles_db"][str(p)] for p in (10, 50, 90)}
        return row | {name: self.rates[name] for name in ("outage", "mean_phy_rate_mbps") if self.rates}

    def _end_document(self, end: End) -> dict[str, Any]:
        return {
            "hover": end.hover,
            "pattern": end.pattern.name,
            "airframe_loss_db": end.airframe_loss_db,
            "mounting_deg": end.mounting_deg,
            "pointing_sigma_deg": self.link.pointing_sigma_deg(end),
        }

    def _cautions(self) -> Iterator[Caution]:
        if self.lower_bound:
            preset_db = self.cases["gps_preset"].split.hover_db
            text = (
                "a log without RTK cannot show its own drift, so this is a lower bound. "
                f"The GPS preset gives {preset_db:.2f} dB"
            )
            yield Caution("lower_bound", text, "plan for that, or fly with RTK")
        if self.tracking is not None and self.sweeps:
            yield Caution(
                "curves_untracked",
                f"tracking is worked out only for the headline's link, at {self.link.distance_m:g} m, and "
                "not along --sweep",
                "run --track for each point that you need",
            )
        farthest_m = max([self.link.distance_m, *self.curves.get("distance_m", ())])
        if (oxygen_db := oxygen_loss_db(farthest_m, self.link.frequency_hz)) >= NOTABLE_OXYGEN_DB:
            yield Caution(
                "oxygen",
                f"oxygen absorbs a further {oxygen_db:.1f} dB, which no total or budget here holds",
                "add it",
            )
        reach_deg = self.sweep.azimuths_deg[-1]
        offsets_deg = [0.0, *self.curves.get("offset_deg", ())]
        mountings_deg = [end.mounting_deg + offset_deg for end in self.ends for offset_deg in offsets_deg]
        if max(map(abs, mountings_deg)) > reach_deg + self.sweep.step_deg / 2:
            yield Caution(
                "sweep_edge",
                f"a mounting angle lies beyond the sweep's last beam at {reach_deg:g} degrees, so no swept "
                "pair is aligned",
                "widen --sweep-deg",
            )


def _refuse_unused(codebook: object, columns: Mapping[str, str | int] | None) -> None:
    """Refuse what says how to read sweeps, where no pattern is fitted to any."""
    if codebook:
        raise InputError(
            "a codebook is for a --pattern that is a file of sweeps; leave it out, and set the predicted "
            "link's beams with --sweep-deg"
        )
    for key in columns or ():
        raise InputError(
            f"the column key {key!r:.40} is not for a flight log here, and no --pattern is a file of sweeps; "
            "correct it, or leave it out"
        )


def study_hover_loss(
    distance_m: float,
    hover: NamedHover = "gps",
    other_hover: NamedHover = "fixed",
    *,
    bearing_deg: float | None = None,
    frequency_hz: float = SOUNDER_FREQUENCY_HZ,
    airframe_loss_db: float | Sequence[float] | None = None,
    mounting_deg: float | Sequence[float] = 0.0,
    correlation_time_s: float | None = None,
    pair: BeamPair | Sequence[float] | None = None,
    sweep: SweptPair | None = None,
    beamwidth_deg: float | Sequence[float] = 2.8,
    elevation_beamwidth_deg: float | Sequence[float] = 50.0,
    floor_db: float = 30.0,
    static_pattern: str | os.PathLike[str] | None = None,
    aerial_pattern: str | os.PathLike[str] | None = None,
    codebook: Codebook | str | Path | None = None,
    rx_codebook: Codebook | str | Path | None = None,
    columns: Mapping[str, str | int] | None = None,
    snr_db: float | None = None,
    budget_db: float | None = None,
    rate_table: str = "firmware",
    measured: str | os.PathLike[str] | None = None,
    track: bool = False,
    rate_hz: float = 10.0,
    latency_s: float = 0.1,
    track_inputs: str | Sequence[str] = INPUTS,
    curves: SweepWords | None = None,
) -> HoverStudy:
    """The loss of a narrow beam from a hovering drone, as the ``hover-loss`` command gives it.

    Where a pair of values is allowed, the transmitter's comes first.

    Parameters
    ----------
    distance_m : float
        Between the two ends.
    hover, other_hover : HoverStatistics, str or path
        How the transmitter and the receiver move: ``gps``, ``rtk``, ``fixed``, a flight log, or some of its
        hovers as ``LOG:2,3``.
    bearing_deg : float, optional
        For a log, the link's direction clockwise from north. By default along the drone's nose.
    frequency_hz : float
        The carrier.
    airframe_loss_db : float or pair, optional
        Of both ends together, or of each. By default it follows from the two pattern files, and else it is
        9.5 dB, for the first end that flies.
    mounting_deg : float or pair
        The steering angle that faces the other end.
    correlation_time_s : float, optional
        Of the motion; it adds how a sweep ages. By default the log's.
    pair : BeamPair or pair, optional
        Fixed steering angles in degrees. By default the answer is for the pair that ``sweep`` picks.
    sweep : models.hover_loss.SweptPair, optional
        The beams that are swept: by default within 14 degrees, in steps of 1.4.
    beamwidth_deg, elevation_beamwidth_deg : float or pair
        The half-power widths of synthesised patterns.
    floor_db : float
        Their deepest null.
    static_pattern, aerial_pattern : path, optional
        Patterns that were measured on a stand and on the drone, in place of those. A file of sweeps will do.
        If it has positions but no distance, it is taken to be at ``distance_m``, with a caution.
    codebook, rx_codebook, columns : optional
        How to read such sweeps, as for `study_selection`.
    snr_db, budget_db : float, optional
        Either adds 802.11ad rates: the SNR of the aligned link at rest, or the power plus both peak gains
        less the noise.
    rate_table : str
        The rates' thresholds: ``firmware`` or ``planner``.
    measured : path, optional
        A table of measured losses to compare the four models with.
    track : bool
        Adds what a tracker would gain. It is flown on the transmitter's log, or else on simulated motion.
    rate_hz, latency_s, track_inputs
        Of that tracker; see `skysounder.simulation.tracking.predict_tracking`.
    curves : sequence, optional
        The command's ``--sweep``, in the form of ``OutageRequest.sweep``. The quantity is ``distance``,
        ``jitter``, ``displacement``, ``offset``, ``beamwidth`` or ``snr``.

    Returns
    -------
    Study
        Its document has the format ``skysounder-hover-loss/1``.

    Raises
    ------
    InputError
        If a value is out of range or a file cannot be used.

    Examples
    --------
    >>> study = study_hover_loss(6, "fixed", pair=(0, 0))
    >>> abs(round(study.document()["mean_hover_loss_db"], 6))
    0.0
    """
    one_of("the rate table", rate_table, ("firmware", "planner"))
    if snr_db is not None and budget_db is not None:
        raise InputError("both snr_db and budget_db are given; give one of them")
    finite_number("the distance", distance_m)
    fixed = (
        pair if pair is None or isinstance(pair, BeamPair) else BeamPair(*one_each("pair", pair, 2, "end"))
    )
    widths_deg = one_each("--beamwidth-deg", beamwidth_deg, 2, "end")
    upwards_deg = one_each("--elevation-beamwidth-deg", elevation_beamwidth_deg, 2, "end")
    mountings_deg = one_each("--mounting-deg", mounting_deg, 2, "end")
    loop = TrackingLoop(rate_hz, latency_s, listed(track_inputs), sweep or SweptPair())

    sweeps = sweeps_from(curves, SWEPT_COLUMNS)
    swept = {each.column for each in sweeps}
    if "beamwidth_deg" in swept and (static_pattern or aerial_pattern):
        raise InputError("a pattern file has its own beamwidth; leave it out, or sweep another quantity")
    if "snr_db" in swept and budget_db is not None:
        raise InputError("the budget sets the SNR; leave it out to sweep the SNR")
    if swept == {"sigma_deg", "max_displacement_m"}:
        raise InputError("jitter and displacement are the same motion; sweep only one of them")

    def pattern_of(width_deg: float, end: int) -> Pattern:
        return synthesised_pattern(width_deg, elevation_beamwidth_deg=upwards_deg[end], floor_db=floor_db)

    def aligned_snr_db(link: HoverLink) -> float | None:
        return snr_db if budget_db is None else budget_db - link.free_space_db - link.airframe_db

    def figures_at(study: HoverStudy, point: dict[str, float]) -> dict[str, float]:
        link = link_at(study.link, point, pattern_of)
        return replace(study, link=link, snr_db=point.get("snr_db", aligned_snr_db(link))).figures()

    def set_up() -> HoverStudy:
        own, paths = hover_and_paths(hover, bearing_deg)
        hovers = [own, hover_from(other_hover, bearing_deg=bearing_deg)]
        read = cache(
            lambda path, upward_deg: read_pattern(
                path,
                elevation_beamwidth_deg=upward_deg,
                distance_m=distance_m,
                codebook=as_codebook(codebook),
                rx_codebook=as_codebook(rx_codebook),
                columns=columns,
            )
        )
        ideal, flown = [], []
        for end, (motion, upward_deg) in enumerate(zip(hovers, upwards_deg, strict=True)):
            made = pattern_of(widths_deg[end], end)
            ideal.append(read(os.fspath(static_pattern), upward_deg) if static_pattern else made)
            on_drone = read(os.fspath(aerial_pattern), upward_deg) if aerial_pattern else ideal[-1]
            flown.append(ideal[-1] if motion is FIXED else on_drone)
        files = [read(os.fspath(path), upwards_deg[0]) for path in (static_pattern, aerial_pattern) if path]
        if all(pattern.peak_gain_db is not None for pattern in files):  # a fitted one has none
            _refuse_unused(codebook or rx_codebook, columns)
        flies = [motion is not FIXED for motion in hovers]
        scaled = all(pattern.peak_gain_db is not None for pattern in (*ideal, *flown))
        if airframe_loss_db is None and aerial_pattern and scaled:
            losses_db = [
                loss_between(*both) * flying for *both, flying in zip(ideal, flown, flies, strict=True)
            ]
        else:
            losses_db = airframes_db(airframe_loss_db, flies)
        if aerial_pattern and not scaled and airframe_loss_db is None:
            text = "the airframe loss follows only from two files of gains, so it is the default"
            warn(Caution("airframe_assumed", text, "give both patterns so, or --airframe-loss-db"))
        tx, rx = (
            End(motion, pattern=pattern, airframe_loss_db=loss_db, mounting_deg=angle_deg)
            for motion, pattern, loss_db, angle_deg in zip(
                hovers, flown, losses_db, mountings_deg, strict=True
            )
        )
        link = HoverLink(distance_m, tx, rx, frequency_hz=frequency_hz)
        study = HoverStudy(
            link,
            sweep or SweptPair(),
            fixed,
            (ideal[0], ideal[1]),
            aligned_snr_db(link),
            rate_table,
            read_losses(os.fspath(measured), distance_m=distance_m) if measured else None,
            correlation_time_s,
            tracking_document(link, loop, paths(), correlation_time_s) if track else None,
        )
        return replace(study, sweeps=sweeps, curves=tabulated(sweeps, partial(figures_at, study)))

    return concluded(set_up)
