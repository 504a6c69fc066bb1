"""Read sweep CSV files: those of the Terragraph channel sounder, and the ones that we append to."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from skysounder.beams.codebooks import SOUNDER_CODEBOOK, Codebook
from skysounder.beams.part_sweeps import NEIGHBOURS, Decisions, is_part, left_out
from skysounder.beams.sweep import Sweep
from skysounder.beams.sweep_log import StoredSweep, SweepLog
from skysounder.beams.sweep_writer import COLUMNS
from skysounder.cautions import Caution, warn
from skysounder.errors import InputError
from skysounder.tables import NO_TIME, Table
from skysounder.tables.conditions import carriers_hz
from skysounder.tables.named_columns import read_named

MAX_SWEEPS = 200_000

# The names under which each quantity is found.
POWER = ("prx_dbm", "power_dbm", "rx_power_dbm")
LOSS = ("path_loss_db", "loss_db", "pl_db")
DISTANCE = ("distance_m", "range_m", "d_m")
ALTITUDE = ("altitude_m", "height_m")
FREQUENCY = ("frequency_hz", "freq_hz", "carrier_hz")
KNOWN_COLUMNS = (
    "tx_beam",
    "rx_beam",
    "sweep_id",
    "time_utc",
    *POWER,
    *LOSS,
    *DISTANCE,
    *ALTITUDE,
    *FREQUENCY,
)

_TIME = ("time_utc", "datetime_utc", "timestamp_utc")
_AXES = ("x_m", "y_m", "z_m")
QUANTITIES = (
    *((name,) for name in ("tx_beam", "rx_beam", "sweep_id")),
    *(POWER, LOSS, DISTANCE, ALTITUDE, FREQUENCY, _TIME),
    *((name,) for name in ("eirp_dbm", "tx_deg", "rx_deg", "tx_elevation_deg", "rx_elevation_deg", *_AXES)),
)
# Enough of our columns to know a file of ours by.
_OWN_COLUMNS = COLUMNS[:11]
_MADE_UP_ID = re.compile(r"(?:(?:^|-)[dhfg](?:nan|-?[0-9.]+(?:e[+-][0-9]+)?))+")
_PLACE_STEP_M = 0.5
_HOVER_SPAN_M = 2.0
_SHARED_PAIRS = 0.2
_PLACEHOLDER_GAP_DB = 30.0


def optional_numbers(table: Table, names: tuple[str, ...], low: float, high: float, unit: str) -> Any:
    """A column whose known values lie in ``low..high``, or ``None`` if it is absent or blank."""
    if not table.filled(*names):
        return None
    values = table.numbers(*names)
    for row in np.flatnonzero((values < low) | (values > high))[:1]:
        name = table.require(*names)
        raise table.error(row, f"{name} is {values[row]:g}; give a value from {low:g} to {high:g} {unit}")
    return values


def read_places(table: Table) -> dict[str, Any]:
    """Each row's distance, altitude and carrier, under the names that `Sweep` gives them."""
    return {
        "distance_m": optional_numbers(table, DISTANCE, 1e-3, 1e8, "m"),
        "altitude_m": optional_numbers(table, ALTITUDE, -1e4, 1e6, "m"),
        "frequency_hz": carriers_hz(table),
    }


def without_placeholders(table: Table, names: tuple[str, ...], levels_db: Any) -> Any:
    """A level column with NaN for each 0 that stands for "not decoded", which would be the best reading."""
    if levels_db is None or not (zero := levels_db == 0).any():
        return levels_db
    others_db = np.abs(levels_db[~zero & ~np.isnan(levels_db)])
    if not others_db.size or others_db.min() <= _PLACEHOLDER_GAP_DB:
        return levels_db
    warn(
        Caution(
            "zero_as_undecoded",
            f"{table.source}: {table.require(*names)} is 0 in {np.count_nonzero(zero)} rows, far from "
            "every other "
            "value, so they are taken as not decoded",
            "leave such cells empty to say so",
        )
    )
    return np.where(zero, np.nan, levels_db)


def _codebook(table: Table, end: str, beams: np.ndarray, given: Codebook | None) -> Codebook:
    if given is not None or not table.filled(f"{end}_deg"):
        return given or SOUNDER_CODEBOOK
    columns = [beams, table.numbers(f"{end}_deg", required=True)]
    if table.filled(f"{end}_elevation_deg"):
        columns.append(table.numbers(f"{end}_elevation_deg", required=True))
    return Codebook(f"{table.source} ({end}_deg)", *np.unique(np.column_stack(columns), axis=0).T)


def _displacement_m(table: Table) -> np.ndarray | None:
    if not any(table.filled(axis) for axis in _AXES):
        return None
    return np.column_stack([table.numbers(a) if table.filled(a) else np.zeros(len(table)) for a in _AXES])


def _by_place(parts: dict[str, np.ndarray], rows: list[int], prefix: str = "") -> dict[str, list[int]]:
    """``rows`` grouped under ids such as ``d12-h6-g16``."""
    groups: dict[str, list[int]] = {}
    for row in rows:
        words = [f"{letter}{values[row]:.12g}" for letter, values in parts.items()]
        groups.setdefault("-".join([prefix, *words] if prefix else words) or "1", []).append(row)
    return groups


def _is_stepped(values: np.ndarray) -> bool:
    """Whether these are a few set places, as against one place or the wander of a hover."""
    steps = np.diff(np.unique(values[~np.isnan(values)]))
    return bool(steps.size and steps.min() >= _PLACE_STEP_M)


def _is_one_pass(parts: dict[str, np.ndarray], rows: list[int], pairs: np.ndarray) -> bool:
    """Whether these are one sweep with its place in whole metres: it stays near, and no pair recurs."""
    near = all(
        np.nanmax(values[rows]) - np.nanmin(values[rows]) <= _HOVER_SPAN_M for values in parts.values()
    )
    return near and np.unique(pairs[rows]).size == len(rows)


def _are_fragments(groups: dict[str, list[int]], place_m: np.ndarray, pairs: np.ndarray) -> bool:
    """Whether a wandering place has cut sweeps up. Unlike two sweeps, two pieces of one share few pairs."""
    group_of = np.empty(len(pairs), dtype=np.intp)
    for index, rows in enumerate(groups.values()):
        group_of[rows] = index
    step_m = np.abs(np.nan_to_num(np.diff(place_m))).max(axis=0)
    before = np.flatnonzero((step_m > 0) & (step_m < _PLACE_STEP_M))[:MAX_SWEEPS]
    held = [set(pairs[rows].tolist()) for rows in groups.values()] if before.size else []
    neighbours = set(zip(group_of[before], group_of[before + 1], strict=True))
    apart = [len(held[a] & held[b]) < _SHARED_PAIRS * len(held[a] | held[b]) for a, b in neighbours]
    return 2 * sum(apart) > len(apart) > 1


def _check_places(table: Table, places: dict[str, Any], groups: dict[str, list[int]], pairs: Any) -> None:
    """Refuse a file without ids whose places do not tell its sweeps apart."""
    distance_m = places["distance_m"]
    if distance_m is not None and 2 * np.count_nonzero(unplaced := np.isnan(distance_m)) > len(table):
        raise table.error(
            int(unplaced.argmax()), "most rows have no distance; fill it down, or add a sweep_id column"
        )
    place_m = [values for values in (distance_m, places["altitude_m"]) if values is not None]
    lone_rows = len(groups) > max(10, len(table) / 2) and not any(map(_is_stepped, place_m))
    if place_m and (lone_rows or _are_fragments(groups, np.array(place_m), pairs)):
        raise InputError(
            f"{table.source}: its distance or altitude changes from row to row, so its sweeps cannot be "
            "told apart; add a sweep_id column"
        )


def _groups(table: Table, places: dict[str, Any], pairs: np.ndarray) -> dict[str, list[int]]:
    """The rows of each sweep under its id, which is made up where the file has none."""
    parts = {
        letter: values for letter, values in zip("dhf", places.values(), strict=True) if values is not None
    }
    groups: dict[str, list[int]] = {}
    if table.filled("sweep_id"):
        for row, sweep_id in enumerate(table.text("sweep_id")):
            groups.setdefault(sweep_id, []).append(row)
        for sweep_id, rows in list(groups.items())[:MAX_SWEEPS]:
            stepped = {letter: values for letter, values in parts.items() if _is_stepped(values[rows])}
            if stepped and not _is_one_pass(stepped, rows, pairs):
                groups |= _by_place(stepped, groups.pop(sweep_id), sweep_id)  # ids restart at each place
    else:
        gain = {"g": table.numbers("tx_gain_idx")} if table.filled("tx_gain_idx") else {}
        groups = _by_place(parts | gain, list(range(len(table))))
        _check_places(table, places, groups, pairs)
    if len(groups) > MAX_SWEEPS:
        raise InputError(f"{table.source}: holds more than the limit of {MAX_SWEEPS} sweeps; split it")
    return groups


def has_own_id(sweep: Sweep | StoredSweep) -> bool:
    """False if the sweep's id was made up from its place, as ``d12-h6-g16`` is."""
    return _MADE_UP_ID.fullmatch(sweep.sweep_id) is None


def _place(table: Table, name: str, values: np.ndarray | None, rows: list[int]) -> float | None:
    known = np.empty(0) if values is None else values[rows][~np.isnan(values[rows])]
    if not known.size:
        return None
    # A drone wanders, but not by half the distance.
    if name != "altitude_m" and known.max() > 1.5 * known.min():
        raise table.error(
            rows[0],
            f"this sweep's {name} runs from {known.min():g} to {known.max():g}; give each sweep its own id",
        )
    return float(np.median(known))


def read_levels(table: Table, eirp_dbm: Any = None) -> dict[str, Any]:
    """Each row's received power and path loss, one of which may be ``None``. Loss is EIRP less power."""
    or_empty = ", or an empty cell for a pair that was not decoded"
    power = without_placeholders(table, POWER, optional_numbers(table, POWER, -400, 400, f"dBm{or_empty}"))
    loss = without_placeholders(table, LOSS, optional_numbers(table, LOSS, 0, 400, f"dB{or_empty}"))
    if power is None and loss is None:
        cause = "no values under" if table.has(*POWER, *LOSS) else "no column"
        raise InputError(f"{table.source}: has {cause} path_loss or pRx; add one, or rename yours")
    if eirp_dbm is None and loss is None:
        eirp_dbm = optional_numbers(table, ("eirp_dbm",), -400, 400, "dBm")
    if eirp_dbm is not None and loss is None:
        loss = eirp_dbm - power
    return {"power_dbm": power, "path_loss_db": loss}


def sweeps_in(
    table: Table,
    levels: dict[str, Any],
    codebook: Codebook | None,
    rx_codebook: Codebook | None,
    times: np.ndarray | None = None,
) -> list[Sweep]:
    """The sweeps of a table, given its `read_levels`."""
    tx_beam, rx_beam = table.integers("tx_beam"), table.integers("rx_beam")
    books = (
        _codebook(table, "tx", tx_beam, codebook),
        _codebook(table, "rx", rx_beam, rx_codebook or codebook),
    )
    readings = {**levels, "displacement_m": _displacement_m(table)}
    places, simulated = read_places(table), table.flags("simulated")
    sweeps = []
    for sweep_id, rows in _groups(table, places, tx_beam * 2**32 + rx_beam).items():
        fields = {name: values[rows] for name, values in readings.items() if values is not None}
        fields |= {name: _place(table, name, values, rows) for name, values in places.items()}
        if times is not None and (times[rows] != NO_TIME).any():
            fields["utc_ns"] = times[rows]
        fields |= {"tx_codebook": books[0], "rx_codebook": books[1], "simulated": bool(simulated[rows].any())}
        try:
            sweeps.append(Sweep(tx_beam[rows], rx_beam[rows], sweep_id=sweep_id, **fields))
        except InputError as error:
            raise InputError(f"{table.source}: {error}") from None
    return _whole_in(table, sweeps) if all(map(table.has, _OWN_COLUMNS)) else sweeps


def _whole_in(table: Table, sweeps: list[Sweep]) -> list[Sweep]:
    """Without the part sweeps of a file of ours that has been saved again, or joined to another."""
    if len(sweeps) < 2:
        return sweeps
    decisions, kept, parts = Decisions(Path(table.source)), [], []
    for index, sweep in enumerate(sweeps):
        near = sweeps[max(0, index - NEIGHBOURS) : index + NEIGHBOURS + 1]
        if is_part(sweep, [other for other in near if other is not sweep], decisions):
            parts.append(sweep.sweep_id)
        else:
            kept.append(sweep)
    if parts and kept:
        warn(left_out(table.source, parts))
    return kept or sweeps


def whole_sweeps(found: Iterable[Sweep | StoredSweep]) -> Iterator[Sweep]:
    """Read sweeps one by one, as they are asked for. Part sweeps are left out, with a caution."""
    parts: list[StoredSweep] = []
    any_whole = False
    for entry in found:
        if isinstance(entry, Sweep):
            sweep = entry
        elif (read := entry.log.whole(entry)) is None:
            parts.append(entry)
            continue
        else:
            sweep = read
        if parts:
            warn(left_out(parts[0].log.path, [part.sweep_id for part in parts]))
        parts, any_whole = [], True
        yield sweep
    if parts:
        caution = left_out(parts[0].log.path, [part.sweep_id for part in parts])
        if not any_whole:
            raise InputError(caution.text, remedy="give a sweep that is whole")
        warn(caution)


def stored_sweeps(
    path: str | Path,
    codebook: Codebook | None,
    rx_codebook: Codebook | None,
    *,
    date_order: str | None = None,
    timed: bool = False,
    placed: bool = True,
) -> list[StoredSweep]:
    """Where the sweeps of a file that we wrote are. Empty for any other file."""
    log = SweepLog(
        Path(path),
        lambda table: _sweeps_of(table, codebook, rx_codebook, date_order, timed),
        codebook=codebook,
        rx_codebook=rx_codebook,
        timed=timed,
        placed=placed,
    )
    return log.sweeps if log.find_sweeps() else []


def _sweeps_of(
    table: Table, codebook: Codebook | None, rx_codebook: Codebook | None, date_order: str | None, timed: bool
) -> list[Sweep]:
    table.require("tx_beam")
    times = table.times(*_TIME, date_order=date_order) if timed and table.filled(*_TIME) else None
    return sweeps_in(table, read_levels(table), codebook, rx_codebook, times)


def open_sweeps(
    path: str | Path,
    *,
    codebook: Codebook | None = None,
    rx_codebook: Codebook | None = None,
    date_order: str | None = None,
    timed: bool = True,
    columns: Mapping[str, str | int] | None = None,
) -> Sequence[Sweep | StoredSweep]:
    """As `read_sweeps`, but those of a file that we wrote stay on disk until `whole_sweeps` reads them."""
    stored = [] if columns else stored_sweeps(path, codebook, rx_codebook, date_order=date_order, timed=timed)
    return stored or _sweeps_of(
        read_named(path, columns, QUANTITIES), codebook, rx_codebook, date_order, timed
    )


def read_sweeps(
    path: str | Path,
    *,
    codebook: Codebook | None = None,
    rx_codebook: Codebook | None = None,
    date_order: str | None = None,
    timed: bool = True,
    columns: Mapping[str, str | int] | None = None,
) -> list[Sweep]:
    """The sweeps of a CSV file, in its order.

    A sweep is the rows that share ``sweep_id`` or, without one, distance, altitude, carrier and
    ``tx_gain_idx``.

    Parameters
    ----------
    path : path
        A table of ``tx_beam``, ``rx_beam``, and ``pRx`` in dBm or ``path_loss`` in dB. An empty level is a
        pair that was not decoded.
    codebook, rx_codebook : Codebook, optional
        ``codebook`` serves both ends unless ``rx_codebook`` is given. Without it the angles come from the
        columns ``tx_deg`` and ``rx_deg``, and failing those from the sounder's codebook.
    date_order : {"ymd", "dmy", "mdy"}, optional
        How to read dates such as 01/02/2024. By default the file's dates must settle it, or it is refused.
    timed : bool
        If false the times are left unread, so their spelling cannot matter.
    columns : mapping of str to str or int, optional
        Our name for a column, such as ``tx_beam``, and its heading in the file or its number from 1.

    Returns
    -------
    list of Sweep
        Up to 200,000, or a million from a file that `append_sweep` wrote, less any that a failed write cut
        short. Where the file has no ids they are made from the place, such as ``d12-h6-g16``.

    Raises
    ------
    InputError
        If a column is missing, a value is out of range, a beam is not in its codebook, or the sweeps are too
        many or cannot be told apart.
    """
    found = open_sweeps(
        path, codebook=codebook, rx_codebook=rx_codebook, date_order=date_order, timed=timed, columns=columns
    )
    return list(whole_sweeps(found))
