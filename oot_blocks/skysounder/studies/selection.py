"""Everything that `select` works out from one file of sweeps."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from skysounder.beams import METHODS, Codebook, Selection, Sweep, compare
from skysounder.beams.codebooks import as_codebook
from skysounder.beams.pattern_file import read_pattern
from skysounder.beams.pattern_fit import fit_pattern, last_sweeps
from skysounder.beams.positions import join_logs
from skysounder.beams.sweep_file import open_sweeps
from skysounder.cautions import Caution, lines, split_by
from skysounder.checks import one_of, within
from skysounder.errors import InputError
from skysounder.flight import Position, Track, read_log
from skysounder.flight.geometry import as_position
from skysounder.flight.statistics import displacement_statistics
from skysounder.models.hover import FIXED, GPS, MAX_SIGMA_M, HoverStatistics
from skysounder.models.hover_loss import End, HoverLink
from skysounder.models.pathloss_published import SOUNDER_FREQUENCY_HZ
from skysounder.models.patterns import Pattern, synthesised_pattern
from skysounder.studies.motion import NamedHover, airframes_db, hover_from
from skysounder.studies.study import Study, concluded
from skysounder.studies.sweep_choice import SAME_DISTANCE, Wanted, pick_sweep

FORMAT = "skysounder-selection/1"
_MIN_POSITIONS = 30
_OF_EVERY_METHOD = ("fit", "warnings", "cautions")

_File = str | os.PathLike[str]


@dataclass
class SelectionStudy(Study):
    """Every method's choice, and the method that was asked for.

    ``positions`` says where they came from: ``file``, ``log`` or ``none``. ``assumed`` holds the cautions of
    the set-up, and ``of_motion`` those of the statistics that the link uses.
    """

    source: str
    sweep: Sweep
    link: HoverLink
    positions: str
    choices: dict[str, Selection]
    method: str
    assumed: list[Caution]
    of_motion: list[Caution]

    @property
    def chosen(self) -> Selection:
        return self.choices[self.method]

    @property
    def simulated(self) -> bool:
        return self.sweep.simulated or self.link.tx.hover.simulated or self.link.rx.hover.simulated

    def _work_out(self) -> tuple[dict[str, Any], list[Caution]]:
        sweep, link, cautions = self.sweep, self.link, [*self.assumed, *self.chosen.cautions]
        return {
            "format": FORMAT,
            **self.chosen.document(),
            "warnings": lines(cautions),
            "simulated": self.simulated,
            "sweep_id": sweep.sweep_id,
            "readings": len(sweep.decoded()),
            "level": "pRx" if sweep.has_power else "-path_loss",
            "positions": self.positions,
            "distance_m": link.distance_m,
            "frequency_hz": link.frequency_hz,
            "airframe_loss_db": link.airframe_db,
            "hover": link.tx.hover.name,
            "pattern": link.tx.pattern.name,
            "sigma_m": link.sigma_m,
            "methods": {
                method: {
                    name: value for name, value in choice.document().items() if name not in _OF_EVERY_METHOD
                }
                for method, choice in self.choices.items()
            },
        }, cautions + self.of_motion


def _hover_in_file(sweep: Sweep) -> tuple[HoverStatistics | None, Sequence[Caution]]:
    """The motion that the sweep's own positions show, if it was slow enough to sample the hover."""
    if sweep.displacement_m is None:
        return None, ()
    known_m = sweep.displacement_m[~np.isnan(sweep.displacement_m).any(axis=1)]
    if len(known_m) < _MIN_POSITIONS:
        return None, ()
    motion = displacement_statistics(known_m)
    sideways_m = math.sqrt(motion.variance_m2[1])
    # Positions that jump about from one reading to the next are a receiver's noise, not the drone's motion.
    is_noise = np.diff(known_m[:, 1]).std() > sideways_m
    if is_noise or sideways_m <= abs(known_m[:, 1].mean()) or max(motion.variance_m2) > MAX_SIGMA_M**2:
        return None, ()
    return motion.for_model("the sweep's positions", simulated=sweep.simulated), motion.cautions


def study_selection(
    path: _File,
    *,
    method: str = "model",
    distance_m: float | None = None,
    hover: NamedHover | None = None,
    other_hover: NamedHover | None = None,
    sweep_id: str | int | None = None,
    altitude_m: float | None = None,
    log: _File | None = None,
    other: Position | Sequence[float] | _File | None = None,
    bearing_deg: float | None = None,
    clock_offset_s: float = 0.0,
    date_order: str | None = None,
    beamwidth_deg: float = 2.8,
    pattern: _File | None = None,
    rx_pattern: _File | None = None,
    airframe_loss_db: float | Sequence[float] = 0.0,
    frequency_hz: float | None = None,
    codebook: Codebook | str | Path | None = None,
    rx_codebook: Codebook | str | Path | None = None,
    angle_sign: int | None = None,
    columns: Mapping[str, str | int] | None = None,
) -> SelectionStudy:
    """Choose the beam pair to hold from a file of sweeps, as the ``select`` command does.

    A value that is given wins over what the files show.

    Parameters
    ----------
    path : path
        The sweep file.
    method : str
        ``model``, ``recentred``, ``weighted`` or ``argmax``. The others' choices are given beside it.
    distance_m : float, optional
        Between the ends. By default from the logs or the file.
    hover, other_hover : HoverStatistics, str or path, optional
        How the drone and the other end move: a preset or a flight log. By default as their positions show,
        and else ``gps`` and ``fixed``.
    sweep_id, altitude_m : optional
        Which of several sweeps to use; the id ``all`` pools them. By default the last, else the strongest.
    log : path or LogFile, optional
        The drone's flight log, which is joined to the sweep by time.
    other : Position, sequence or path, optional
        The other end's latitude, longitude and height as the log counts it, or its own log.
    bearing_deg : float, optional
        Without that, its direction from the drone, clockwise from north. By default the drone's heading.
    clock_offset_s : float
        The log's time less the sweep's.
    date_order : str, optional
        ``ymd``, ``dmy`` or ``mdy``, for ambiguous dates in the sweep file.
    beamwidth_deg : float
        The half-power width of synthesised patterns.
    pattern, rx_pattern : path, optional
        A measured pattern for both ends, and the receiver's if it differs. A sweep file, this one included,
        gives the pattern that fits it.
    airframe_loss_db : float or pair
        Of both ends together, or of each.
    frequency_hz : float, optional
        The carrier. By default the file's, else 60.48 GHz.
    codebook, rx_codebook : Codebook, name or path, optional
        The beams' angles. By default the file's own, else the sounder's.
    angle_sign : int, optional
        +1 if a positive angle steers to the radio's left, and -1 if to its right. By default +1 unless the
        sweep shows otherwise.
    columns : mapping of str to str or int, optional
        Our name for a column, such as ``tx_beam``, and its heading in the file or its number from 1.

    Returns
    -------
    Study
        Its document has the format ``skysounder-selection/1``.

    Raises
    ------
    InputError
        If a file cannot be used, the log does not cover the sweep, or the distance is unknown.
    """
    one_of("the method", method, METHODS)
    if log is None and (other is not None or bearing_deg is not None):
        raise InputError("--other, --other-log and --bearing-deg place a log's link; add --log")
    if distance_m is not None:
        within("the distance", distance_m, 0.01, 1e6, "m")
    source, named = Path(path), None if sweep_id is None else str(sweep_id)
    tx_loss_db, rx_loss_db = airframes_db(airframe_loss_db, [True, False])

    def set_up() -> SelectionStudy:
        sweeps = open_sweeps(
            source,
            codebook=as_codebook(codebook),
            rx_codebook=as_codebook(rx_codebook),
            date_order=date_order,
            timed=log is not None,
            columns=columns,
        )
        assumed: list[Caution] = []
        sweep = pick_sweep(sweeps, Wanted(source, named, distance_m, altitude_m), assumed)
        placed = sweep.displacement_m is not None and not np.isnan(sweep.displacement_m).all()
        positions, found_m, rx_motion = "file" if placed else "none", sweep.distance_m, FIXED
        if log is None:
            tx_motion, of_motion = _hover_in_file(sweep) if hover is None else (None, ())
        else:
            if sweep.utc_ns is None:
                raise InputError(f"{source}: has no times to join the log by; add a time_utc column")
            join = join_logs(
                sweep,
                read_log(log),
                other=_other_end(other),
                bearing_deg=bearing_deg,
                clock_offset_s=clock_offset_s,
            )
            sweep, tx_motion, rx_motion, positions = join.sweep, join.hover, join.other_hover, "log"
            found_m = join.distance_m or found_m
            of_join, of_motion = split_by(join.cautions, join.warnings)
            assumed += of_join

        length_m = _distance_m(source, distance_m, found_m, assumed)

        def read(file: _File) -> Pattern:
            if os.path.samefile(
                file, source
            ):  # as it was read here: with its columns, and its log's positions
                own = [sweep] if log else last_sweeps(sweeps)
                return fit_pattern(own, distance_m=length_m, name=str(source))
            books = as_codebook(codebook), as_codebook(rx_codebook)
            return read_pattern(Path(file), distance_m=length_m, codebook=books[0], rx_codebook=books[1])

        tx_pattern = read(pattern) if pattern else synthesised_pattern(beamwidth_deg)
        tx_motion = (tx_motion or GPS) if hover is None else hover_from(hover)
        link = HoverLink(
            length_m,
            End(tx_motion, pattern=tx_pattern, airframe_loss_db=tx_loss_db),
            End(
                rx_motion if other_hover is None else hover_from(other_hover),
                pattern=read(rx_pattern) if rx_pattern else tx_pattern,
                airframe_loss_db=rx_loss_db,
            ),
            frequency_hz=(sweep.frequency_hz or SOUNDER_FREQUENCY_HZ)
            if frequency_hz is None
            else frequency_hz,
        )
        for end, option in ((link.tx, "--hover"), (link.rx, "--other-hover")):
            if end.hover.lower_bound:
                text = (
                    f"{end.hover.name}: without RTK it cannot show drift, so the predicted losses are a "
                    "lower bound"
                )
                assumed.append(Caution("lower_bound", text, f"try {option} gps too"))
        try:
            choices = compare(sweep, link, angle_sign=angle_sign)
        except InputError as error:
            raise InputError(f"{source}: {error}") from None
        # Whether a lack of RTK matters has been said above.
        doubts = [caution for caution in of_motion if caution.code != "no_rtk"]
        return SelectionStudy(source.name, sweep, link, positions, choices, method, assumed, doubts)

    return concluded(set_up)


def _other_end(other: Position | Sequence[float] | _File | None) -> Position | Track | None:
    if isinstance(other, str | os.PathLike):
        return read_log(other)
    return None if other is None else as_position("--other", other)


def _distance_m(source: Path, given_m: float | None, found_m: float | None, assumed: list[Caution]) -> float:
    distance_m = given_m or found_m
    if distance_m is None:
        raise InputError(f"{source}: does not say how far apart the ends were; give --distance-m")
    within(f"{source}: the distance", distance_m, 0.01, 1e6, "m")
    if found_m is not None and not math.isclose(found_m, distance_m, rel_tol=SAME_DISTANCE):
        text = f"the files put the ends {found_m:.4g} m apart, and --distance-m {distance_m:g} is used"
        assumed.append(Caution("distance_differs", text, "check which is right"))
    return distance_m
