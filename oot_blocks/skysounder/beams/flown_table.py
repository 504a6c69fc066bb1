"""One channel's losses from the ``hovers.csv`` of ``campaign``, or the ``points.csv`` of ``survey``."""

from collections import Counter
from typing import Any

import numpy as np

from skysounder.beams.sweep_file import optional_numbers, read_places
from skysounder.cautions import Caution, warn
from skysounder.errors import InputError
from skysounder.flight.spoilers import OF_CHANNEL, OF_HOVER, OF_POINT
from skysounder.spelling import option
from skysounder.tables import Table


def is_flown(table: Table) -> bool:
    """Whether it has a loss for each channel, and says how they were calibrated."""
    return table.has("loss_db_0") and table.has("loss_kind")


def is_of_hovers(table: Table) -> bool:
    return table.has("hover")


def losses_db(table: Table, name: str) -> np.ndarray:
    """A relative loss may be 0 or less."""
    found = optional_numbers(table, (name,), -400, 400, "dB")
    return np.full(len(table), np.nan) if found is None else found


def are_relative(table: Table) -> np.ndarray:
    kinds = [cell.lower() for cell in table.text("loss_kind")]
    for row, kind in enumerate(kinds):
        if kind not in ("calibrated", "relative"):
            raise table.error(row, f"loss_kind is {kind!r:.40}; give calibrated or relative")
    return np.array(kinds) == "relative"


def _cells(table: Table, name: str) -> list[str]:
    return table.text(name) if table.has(name) else [""] * len(table)


def row_faults(table: Table, channel: int) -> list[str]:
    """The flag that keeps each row out of the fits, if one does."""
    own, whole = (
        [cell.lower().split("|") for cell in table.text(name)] for name in (f"flags_{channel}", "flags")
    )
    if not is_of_hovers(table):
        return [next((flag for flag in OF_POINT if flag in flags), "") for flags in own]
    # Bursts do no harm where their windows could be left out.
    mended = np.zeros(len(table), bool)
    if table.has(f"windows_left_out_{channel}"):
        mended = table.numbers(f"windows_left_out_{channel}") > 0
    faults = []
    for flags, of_hover, is_mended in zip(own, whole, mended, strict=True):
        found = [flag for flag in (*OF_HOVER, "overhead") if flag in of_hover]
        found += [flag for flag in OF_CHANNEL if flag in flags and not (flag == "bursty" and is_mended)]
        faults.append(found[0] if found else "")
    return faults


def _kinds(table: Table, channel: int, relative: np.ndarray, frequency_hz: np.ndarray) -> list[str]:
    """What rows must share to lie on one line. Relative losses at two carriers have no common scale."""
    columns = zip(
        relative, frequency_hz, _cells(table, f"link_{channel}"), _cells(table, "transmitter"), strict=True
    )
    return [
        ("relative" if is_relative else "calibrated")
        + f" {link.upper()}" * bool(link)
        + " losses"
        + f" from the {platform.lower()}" * bool(platform)
        + f" at {hz / 1e9:.3g} GHz" * bool(is_relative and hz > 0)
        for is_relative, hz, link, platform in columns
    ]


def _tell_left_out(table: Table, faults: list[str], kinds: Counter[str], kept: str) -> None:
    if counts := Counter(filter(None, faults)):
        text = f"{table.source}: rows are left out for their flags: " + ", ".join(
            f"{count} {flag}" for flag, count in counts.items()
        )
        warn(Caution("rows_left_out", text, "the report that came with it says why"))
    if others := ", ".join(f"{count} {kind}" for kind, count in kinds.items() if kind != kept):
        text = f"{table.source}: only its {kept} are fitted, and not its {others}"
        warn(Caution("rows_left_out", text, "for the others, keep only their rows in a copy"))


def read_flown(table: Table, channel: int) -> tuple[dict[str, Any], np.ndarray]:
    """The fields of `LossPoints` for every row, and which rows may be fitted together."""
    if not table.has(f"loss_db_{channel}"):
        raise InputError(f"{table.source}: has no loss_db_{channel}; give another {option('--channel')}")
    table.require("range_m")
    unknown = np.full(len(table), np.nan)
    places = {name: unknown if values is None else values for name, values in read_places(table).items()}
    if is_of_hovers(table):
        places["altitude_m"] = table.numbers("up_m")
    loss_db, limit_db = (losses_db(table, f"{name}_{channel}") for name in ("loss_db", "loss_lower_bound_db"))
    censored = np.isnan(loss_db) & ~np.isnan(limit_db)
    loss_db, faults, relative = (
        np.where(censored, limit_db, loss_db),
        row_faults(table, channel),
        are_relative(table),
    )
    usable = ~np.isnan(loss_db + places["distance_m"]) & (np.array(faults) == "")
    if not usable.any():
        flagged = ", ".join(dict.fromkeys(filter(None, faults))) or "empty"
        raise InputError(
            f"{table.source}: no row of channel {channel} has a usable loss ({flagged}); "
            f"give another {option('--channel')}, or fly again"
        )
    kinds = np.array(_kinds(table, channel, relative, places["frequency_hz"]))
    counts = Counter(kinds[usable].tolist())
    kept = max(counts, key=lambda kind: (kind.startswith("calibrated"), counts[kind]))
    _tell_left_out(table, faults, counts, kept)
    usable &= kinds == kept
    is_relative = bool(relative[usable].any())
    if is_relative and len(set(np.array(_cells(table, "flight"))[usable])) > 1:
        text = f"{table.source}: the relative losses of several flights are pooled"
        warn(Caution("relative_loss", text, "check that all had the same radio, gain and power"))
    text = "a loss in flight includes the antennas' patterns and the airframe, and so does the exponent"
    warn(Caution("loss_with_antennas", text, "say so beside it"))
    return {**places, "loss_db": loss_db, "censored": censored, "relative": is_relative}, usable
