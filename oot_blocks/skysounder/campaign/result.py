"""A campaign's results, and their two files: ``hovers.csv`` and ``summary.json``."""

import os
import platform
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from functools import cached_property, partial
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from skysounder import __version__
from skysounder.analysis.fading_share import fading_columns, fading_entry
from skysounder.analysis.results import as_columns
from skysounder.campaign import advice, fits, spreads
from skysounder.campaign.against_plan import PlanCheck
from skysounder.campaign.description import Campaign, Flight
from skysounder.campaign.document import remember_inputs
from skysounder.campaign.measure import GUARD_S
from skysounder.campaign.readings import HoverChannel, readings_of
from skysounder.campaign.records import FlightResult
from skysounder.campaign.tags import tag_cells, tag_names
from skysounder.cautions import Caution
from skysounder.missions.files import refuse_if_edited, write_texts
from skysounder.missions.plan import FlightPlan
from skysounder.missions.plan_file import PLAN_FILE
from skysounder.models import qam
from skysounder.models.chamber import EffectivePattern
from skysounder.models.elevation_published import EB_N0_DB
from skysounder.units import free_space_loss_db
from skysounder.utc import format_utc
from skysounder.writing import plain, write_csv, write_summary

SUMMARY_FORMAT = "skysounder-campaign-summary/1"
AGAIN_FOLDER = "fly-again"
ES_N0_DB = float(qam.es_n0_db(EB_N0_DB))

_GEOMETRY = (
    "duration_s",
    "range_m",
    "horizontal_m",
    "up_m",
    "elevation_deg",
    "elevation_sigma_deg",
    "bearing_deg",
    "relative_heading_deg",
    "orientation",
    "pitch_deg",
    "roll_deg",
    "tilt_deg",
    "transmitter_tilt_deg",
)
_DERIVED = ("loss_db", "model_db", "predicted_db", "qam64_ber", "qam64_ser")
_PAIR = ("xpd_db", "xpd_bound_db", "rho", "rho_corrected")
_RELATIVE_LOSS = Caution(
    "relative_loss",
    "without a calibration of both ends, the loss is relative: its level is fitted to the model",
    "give a calibration and power_dbm for absolute loss",
)


class CampaignResult:
    """The flights in the file's order, with the fits over all of them. `run_campaign` makes one.

    Parameters
    ----------
    campaign : Campaign
        What was run.
    flights : list of FlightResult
        One for each of its flights, failed ones included.
    reused : list of str
        The names of the flights that came from the cache.
    pattern : EffectivePattern, optional
        The content of the campaign's pattern file.
    cautions : sequence of Caution
        Doubts that belong to no flight.

    Attributes
    ----------
    readings : list
        One entry for each channel of each hover.
    level_offsets, rotational_fits
        The fits of the model's level and of the rotational loss.
    group_fits : list
        With ``group_by``, each group's rotational loss: its ``group``, ``flights`` and ``fit``.
    fly_again, left_out : list
        The hovers to repeat, and what was not used, each with its reasons.
    """

    def __init__(
        self,
        campaign: Campaign,
        flights: list[FlightResult],
        reused: list[str],
        *,
        pattern: EffectivePattern | None = None,
        cautions: Sequence[Caution] = (),
        _plan: FlightPlan | None = None,
    ) -> None:
        self.campaign, self.flights, self.reused, self.pattern = campaign, flights, reused, pattern
        self._given = cautions
        self.readings = readings_of(campaign, flights, pattern)
        _imply_error_rates(self.readings)
        self.level_offsets = fits.fit_levels(self.readings)
        self.rotational_fits = fits.fit_rotation(self.readings, body_in_model=pattern is not None)
        self.group_fits = fits.fit_groups(self.readings, campaign.groups)
        self.fly_again = advice.repeats(flights, self.readings)
        self._check = _plan and PlanCheck(_plan, campaign.flights, flights, self.fly_again)
        if self._check:
            self.fly_again = self._check.fly_again
        self._spreads = spreads.of_hovers(self.readings)
        self.left_out = advice.omissions(flights, self.readings, self.rotational_fits)

    @property
    def simulated(self) -> bool:
        """Whether any flight was simulated."""
        return any(flight.simulated for flight in self.flights)

    @property
    def failed(self) -> list[FlightResult]:
        """The flights that gave no hover."""
        return [flight for flight in self.flights if flight.failure]

    @property
    def loss(self) -> str:
        """``calibrated``, ``relative`` or ``mixed``."""
        kinds = {"relative" if reading.relative else "calibrated" for reading in self.readings}
        return "mixed" if len(kinds) > 1 else next(iter(kinds), "relative")

    @property
    def cautions(self) -> list[Caution]:
        """Every reason to doubt the results, each with the flight, hover and channel that it concerns."""
        return [replace(caution, text=self.local(caution.text)) for caution in self._cautions()]

    def _cautions(self) -> Iterator[Caution]:
        yield from self._given
        if self.readings and self.loss != "calibrated":
            yield _RELATIVE_LOSS
        for flight in self.flights:
            yield from flight_cautions(flight)
            for hover in flight.hovers:
                yield from (replace(c, flight=flight.name, hover=hover.place.number) for c in hover.cautions)
        yield from dict.fromkeys(advice.unlike_pairs(self.readings))
        yield from advice.thin_fits([*self.rotational_fits, *(each.fit for each in self.group_fits)])
        yield from (caution for each in self._spreads for caution in each.cautions())
        yield from self._check.cautions if self._check else ()
        for repeat in self.fly_again:
            text = "; ".join(repeat.reasons)
            yield Caution("fly_again", text, "fly this hover again", flight=repeat.flight, hover=repeat.hover)

    @cached_property
    def hovers(self) -> list[dict[str, Any]]:
        """The rows of ``hovers.csv``. A flight with fewer channels lacks the others' keys."""
        by_hover = defaultdict(list)
        for reading in self.readings:
            by_hover[reading.flight.name, reading.place.number].append(reading)
        simulated = {flight.name: flight.simulated for flight in self.flights}
        codes: dict[object, dict[str, None]] = defaultdict(dict)
        for caution in self._cautions():
            codes[caution.flight, caution.hover][caution.code] = None
        names = tag_names(flight.tags for flight in self.campaign.flights)
        return [
            _row(readings, simulated[key[0]])
            | {"cautions": list(codes[key])}
            | _fading_cells(readings)
            | ({"planned_hover": self._check.numbers.get(key)} if self._check else {})
            | tag_cells(readings[0].flight.tags, names)
            for key, readings in by_hover.items()
        ]

    def summary(self) -> dict[str, Any]:
        """The content of ``summary.json``, in JSON's own types."""
        campaign = self.campaign
        pairs = list(zip(campaign.flights, self.flights, strict=True))
        by_group = list(map(_group_entry, self.group_fits))
        return plain(
            {
                "format": SUMMARY_FORMAT,
                "name": campaign.name,
                "simulated": self.simulated,
                "hovers": len(self.hovers),
                "loss": self.loss,
                "level_offsets": self.level_offsets,
                "rotational_loss": [_fit_entry(fit) for fit in self.rotational_fits if fit.line],
                **groups_entry(campaign),
                **({"rotational_loss_by_group": by_group} if campaign.group_by else {}),
                "fast_fading": [
                    {
                        "flight": r.flight.name,
                        "hover": r.place.number,
                        "channel": r.channel,
                        **_without_curves(r),
                    }
                    for r in self.readings
                    if r.is_sound and not r.hover.echoes
                ],
                **spreads.summary_entry(self._spreads),
                **spreads.taps_entry(self.readings),
                "fly_again": self.fly_again,
                **({"plan": self._plan_entry(self._check)} if self._check else {}),
                "left_out": [{**asdict(item), "reason": self.local(item.reason)} for item in self.left_out],
                "cautions": self.cautions,
                "flights": [self._flight_entry(*pair) for pair in pairs],
                "settings": {
                    "window": campaign.flights[0].settings.window,
                    "k_method": campaign.flights[0].settings.k_method,
                    "guard_s": GUARD_S,
                    "gain_exponent": campaign.gain_exponent,
                    "pattern": campaign.pattern and self.local(campaign.pattern.absolute()),
                    "qam_es_n0_db": ES_N0_DB,
                },
                "versions": versions(),
            }
        )

    def write(self, folder: str | Path) -> None:
        """Write ``hovers.csv`` and ``summary.json`` into ``folder``.

        With a plan, ``fly-again`` in it gets the mission files of the hovers that are still owed.

        Parameters
        ----------
        folder : str or path
            It is made if need be. Earlier files of those names are replaced.

        Raises
        ------
        InputError
            If a mission file in ``fly-again`` has been edited.
        """
        folder = Path(folder)
        refuse_if_edited(folder / AGAIN_FOLDER)
        folder.mkdir(parents=True, exist_ok=True)
        # The widest row gives the order. Another may add a sequence's columns.
        names = dict.fromkeys(n for row in sorted(self.hovers, key=len, reverse=True) for n in row) or [
            "flight"
        ]
        write_csv(folder / "hovers.csv", {name: [row.get(name) for row in self.hovers] for name in names})
        write_texts(folder / AGAIN_FOLDER, self._check.texts if self._check else {})
        plan = self.campaign.plan
        plan = plan / PLAN_FILE if plan and plan.is_dir() else plan
        remember_inputs(folder, self.campaign, self.flights, [self.campaign.pattern, plan])
        write_summary(folder, self.summary())

    def _plan_entry(self, check: PlanCheck) -> dict[str, Any]:
        files = [f"{AGAIN_FOLDER}/{name}" for name in check.texts]
        return {
            "file": self.local(Path(self.campaign.plan or "").absolute()),
            "hovers": check.hovers,
            "files": files,
        }

    def local(self, text: object) -> str:
        """A path or a message, with paths counted from the campaign file as its author wrote them.

        Parameters
        ----------
        text : object
            It is turned into a string.

        Returns
        -------
        str
            With the campaign file's folder removed wherever it occurs.
        """
        return local_text(self.campaign, text)

    def _flight_entry(self, flight: Flight, result: FlightResult) -> dict[str, Any]:
        own = {"experiment": flight.experiment, "hover_rule": flight.hover_rule, "hovers": len(result.hovers)}
        return flight_entry(self.campaign, flight, result, self.reused) | own


def local_text(campaign: Campaign, text: object) -> str:
    """As `CampaignResult.local`."""
    return str(text).replace(f"{campaign.path.absolute().parent}{os.sep}", "")


def versions() -> dict[str, str]:
    """Of the software that a result depends on."""
    libraries = {name: metadata.version(name) for name in ("numpy", "scipy", "pymap3d")}
    return {"skysounder": __version__, "python": platform.python_version(), **libraries}


def flight_cautions(result: FlightResult) -> Iterator[Caution]:
    """Its failure, and the doubts that concern all of it."""
    if result.failure:
        yield Caution(
            "flight_failed", result.failure, "mend that, and run the campaign again", flight=result.name
        )
    yield from (replace(caution, flight=result.name) for caution in result.cautions)


def flight_entry(
    campaign: Campaign, flight: Flight, result: FlightResult, reused: Sequence[str]
) -> dict[str, Any]:
    """What every summary says of a flight."""
    clock, local = result.clock, partial(local_text, campaign)
    evidence = ("best_offset_s", "uncertainty_s", "explained", "manoeuvres", "doubt", "suspect", "witness")
    refused = clock is None or (clock.estimated and clock.doubt is not None)
    return {
        "name": flight.name,
        "tags": flight.tags,
        "recording": local(flight.recording),
        "joined": [local(path) for path in flight.joined],
        "log": local(flight.receiver.log),
        "log_kind": result.log_kind,
        "transmitter": platform_of(flight),
        "antennas": flight.antennas,
        "power_dbm": flight.power_dbm,
        "calibration": result.calibration,
        "sample_rate_hz": result.sample_rate_hz,
        "clock_offset_s": None if refused or clock is None else clock.offset_s,
        "clock": clock and {name: getattr(clock, name) for name in ("estimated", *evidence)},
        "simulated": result.simulated,
        "reused": flight.name in reused,
        "failure": result.failure and local(result.failure),
        "warnings": [local(message) for message in result.warnings],
        "assumptions": result.assumptions,
    }


def groups_entry(campaign: Campaign) -> dict[str, Any]:
    """What every summary says of the groups, if there are any."""
    return {"group_by": campaign.group_by, "groups": campaign.groups} if campaign.group_by else {}


def platform_of(flight: Flight) -> str:
    """What carries the transmitter: ``ground`` or ``drone``."""
    return "ground" if flight.transmitter.log is None else "drone"


def _imply_error_rates(readings: list[HoverChannel]) -> None:
    """Fill in the error rates of 64-QAM at ``ES_N0_DB``, for each unspoilt channel whose own K is known."""
    sound = [r for r in readings if r.is_sound and r.values.k_corrected_db is not None]
    k_db = np.array([reading.values.k_corrected_db for reading in sound], dtype=np.float64)
    rates = qam.bit_error_rate(ES_N0_DB, k_db).tolist(), qam.symbol_error_rate(ES_N0_DB, k_db).tolist()
    for reading, bits, symbols in zip(sound, *rates, strict=True):
        reading.qam64_ber, reading.qam64_ser = bits, symbols


def _fit_entry(fit: fits.RotationalFit) -> dict[str, Any]:
    entry = asdict(fit)
    del entry["reason"]
    return {"flight": entry.pop("experiment"), "channel": entry.pop("channel"), **entry.pop("line"), **entry}


def _group_entry(each: fits.GroupFit) -> dict[str, Any]:
    fit = each.fit
    own = ("channel", "link", "elevation_deg", "gamma_db", "slope_error_db_per_deg", "intercept_error_db")
    return {
        "group": each.group,
        "flights": each.flights,
        **{
            name: fit.line and getattr(fit.line, name)
            for name in ("slope_db_per_deg", "intercept_db", "rmse_db")
        },
        **{name: getattr(fit, name) for name in (*own, "reason")},
    }


def _without_curves(reading: HoverChannel) -> dict[str, Any]:
    """A day's curves would be megabytes. The report's figure has their numbers."""
    entry = fading_entry(reading.fast_fading)
    return plain({name: value for name, value in entry.items() if name not in ("spectrum", "crossings")})


def _fading_cells(readings: list[HoverChannel]) -> dict[str, Any]:
    return fading_columns(list(map(_without_curves, readings)))


def _row(readings: list[HoverChannel], simulated: bool) -> dict[str, Any]:
    flight, hover, place = readings[0].flight, readings[0].hover, readings[0].place
    row = {
        "flight": flight.name,
        "hover": place.number,
        "start_utc": format_utc(place.start_utc_ns, 3),
        **{name: getattr(place, name) for name in _GEOMETRY},
        "transmitter": platform_of(flight),
        "frequency_hz": hover.frequency_hz,
        "free_space_db": hover.frequency_hz and float(free_space_loss_db(place.range_m, hover.frequency_hz)),
        "loss_kind": "relative" if readings[0].relative else "calibrated",
        "sample_start": hover.sample_start,
        "samples": hover.summary.samples,
    }
    for reading in readings:
        values: dict[str, Any] = {"link": reading.link, **as_columns(vars(reading.values))}
        values |= {name: getattr(reading, name) for name in _DERIVED} | spreads.echo_cells(reading)
        row |= {f"{name}_{reading.channel}": value for name, value in values.items()}
    return row | {
        **{name: getattr(hover.summary, name) for name in _PAIR},
        "selection_gain_db": hover.diversity and hover.diversity.selection_db,
        "mrc_gain_db": hover.diversity and hover.diversity.mrc_db,
        "diversity_error_db": hover.diversity_error_db,
        "simulated": simulated,
        "flags": hover.flags,
    }
