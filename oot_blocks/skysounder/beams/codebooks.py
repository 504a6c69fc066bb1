"""Codebooks: where each beam index of a radio points."""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skysounder.errors import InputError
from skysounder.tables import parse_table, read_text

MAX_BEAMS = 4096
MAX_BEAM_INDEX = 65_535
MAX_CODEBOOK_BYTES = 2**20
_BEAM = ("beam", "index", "beam_index", "beam_idx", "beam_id")
_AZIMUTH = ("azimuth_deg", "angle_deg", "beam_angle_deg")
_ANGLE_TABLES = ("beam_angle_map", "beam_idx_to_beam_angle")  # the network manager's, and the scan service's
_COMMENT = re.compile(r"^[ \t]*(?://|#).*", re.MULTILINE)


def whole_indices(values: ArrayLike, what: str) -> np.ndarray:
    """``values`` as beam indices, refusing fractions, negatives and anything that is no number."""
    try:
        numbers = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{what} holds something that is no beam index; give whole numbers") from None
    bad = numbers[~((numbers >= 0) & (numbers <= MAX_BEAM_INDEX) & (numbers == np.round(numbers)))]
    if bad.size:
        raise InputError(f"{what} holds {bad[0]:g}; give beam indices from 0 to {MAX_BEAM_INDEX}")
    return numbers.astype(np.int64)


class Codebook:
    """Beam indices with their steering angles in degrees from boresight.

    The arguments are kept as attributes, in ascending order of index. ``beam in codebook`` tests for an
    index.

    Parameters
    ----------
    name : str
        What messages call it.
    beams : array_like of int
        1 to 4096 different indices, each from 0 to 65535, in any order.
    azimuth_deg : array_like
        One for each beam, within +-360. It is brought within +-180.
    elevation_deg : array_like, optional
        One for each beam, within +-90. By default 0.

    Raises
    ------
    InputError
        If an index or an angle is out of range, an index repeats, or the lengths differ.
    """

    def __init__(
        self, name: str, beams: ArrayLike, azimuth_deg: ArrayLike, elevation_deg: ArrayLike | None = None
    ) -> None:
        indices = whole_indices(beams, name).ravel()
        azimuth = np.asarray(azimuth_deg, dtype=np.float64).ravel()
        elevation = (
            np.zeros(indices.size) if elevation_deg is None else np.asarray(elevation_deg, float).ravel()
        )
        if not 0 < indices.size <= MAX_BEAMS or not indices.size == azimuth.size == elevation.size:
            raise InputError(f"{name}: has {indices.size} beams; give 1 to {MAX_BEAMS}, each with one angle")
        if not ((np.abs(azimuth) <= 360) & (np.abs(elevation) <= 90)).all():
            raise InputError(f"{name}: an angle is out of range; give degrees from boresight")
        order = np.argsort(indices)
        self.name = name
        self.beams = indices[order]
        self.azimuth_deg = np.round(azimuth - 360 * np.round(azimuth / 360), 6)[order] + 0.0
        self.elevation_deg = elevation[order]
        for repeated in self.beams[1:][np.diff(self.beams) == 0][:1]:
            raise InputError(f"{name}: beam {repeated} has more than one entry; give each beam one angle")

    def __repr__(self) -> str:
        return f"<Codebook {self.name}, {self.beams.size} beams>"

    def __contains__(self, beam: int) -> bool:
        return bool(np.any(self.beams == beam))

    def azimuth(self, beam: ArrayLike) -> Any:
        """The azimuth of a beam, or of each of an array.

        Parameters
        ----------
        beam : int or array_like of int
            Beam indices.

        Returns
        -------
        float or ndarray
            In degrees from boresight.

        Raises
        ------
        InputError
            If a beam is not in the codebook.
        """
        return self.azimuth_deg[self._rows(beam)]

    def elevation(self, beam: ArrayLike) -> Any:
        """The elevation of a beam, or of each of an array.

        Parameters
        ----------
        beam : int or array_like of int
            Beam indices.

        Returns
        -------
        float or ndarray
            In degrees from boresight; 0 for an array that steers in azimuth alone.

        Raises
        ------
        InputError
            If a beam is not in the codebook.
        """
        return self.elevation_deg[self._rows(beam)]

    def within(self, range_deg: float) -> np.ndarray:
        """The beams near boresight in azimuth, at any elevation.

        Parameters
        ----------
        range_deg : float
            How far to either side, the limit included.

        Returns
        -------
        ndarray of int
            Their indices, by ascending azimuth. It may be empty.
        """
        order = np.argsort(self.azimuth_deg, kind="stable")
        return self.beams[order][np.abs(self.azimuth_deg[order]) <= range_deg + 1e-9]

    def nearest(self, azimuth_deg: float, *, elevation_deg: float = 0.0) -> int:
        """The beam that points nearest to a direction.

        Parameters
        ----------
        azimuth_deg, elevation_deg : float
            From boresight. The azimuth is not wrapped, so give it within +-180.

        Returns
        -------
        int
            The beam's index; the lowest of equally near ones.
        """
        miss = np.hypot(self.azimuth_deg - azimuth_deg, self.elevation_deg - elevation_deg)
        return int(self.beams[miss.argmin()])

    def _rows(self, beam: ArrayLike) -> Any:
        wanted = np.asarray(beam)
        rows = np.minimum(np.searchsorted(self.beams, wanted), self.beams.size - 1)
        for unknown in wanted[self.beams[rows] != wanted][:1]:
            raise InputError(
                f"beam {unknown} is not in the codebook {self.name}; give your radio's with --codebook "
                f"({', '.join(CODEBOOKS)} or a file)"
            )
        return rows


def _built_in() -> dict[str, Codebook]:
    rev5, puma, coarse = np.arange(64), np.arange(120), np.arange(61)
    books = (
        Codebook("sounder", rev5, 1.4 * np.where(rev5 < 32, rev5, 31 - rev5)),
        Codebook("rev5", rev5, 45 * np.where(rev5 < 32, rev5 / 31, (31 - rev5) / 32)),
        Codebook("puma", puma, -45 + 0.75 * puma),
        # Every other beam of the 120, with the last one twice. The firmware reports beam 38 as 64.
        Codebook("puma-61", np.r_[coarse, 64], -45 + 1.5 * np.r_[np.minimum(coarse, 59), 38]),
        Codebook("puma-2d", puma, -30 + 1.5 * (puma % 40), 18 * (puma // 40 - 1)),
    )
    return {book.name: book for book in books}


CODEBOOKS: Mapping[str, Codebook] = _built_in()
SOUNDER_CODEBOOK = CODEBOOKS["sounder"]


def _from_hardware_profile(text: str, name: str) -> Codebook:
    """Terragraph's own JSON: beam -> angle, either flat or under tile and elevation."""
    try:
        profile = json.loads(text)
        table = next(profile[key] for key in _ANGLE_TABLES if key in profile)
        layers = [("0", table)]
        if isinstance(next(iter(table.values())), dict):
            layers = [layer for tile in table.values() for layer in tile.items()]
        # A set, because tiles that point the same way each list the same beams.
        rows = {(float(i), float(angle), float(up)) for up, layer in layers for i, angle in layer.items()}
        beams, azimuth, elevation = zip(*rows, strict=True)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{name}, line {error.lineno}: is not valid JSON ({error.msg}); check its brackets and quotes, "
            "and remove any comment or trailing comma"
        ) from None
    except (ValueError, LookupError, TypeError, AttributeError, StopIteration, RecursionError, OverflowError):
        raise InputError(
            f"{name}: is not a Terragraph hardware profile with {' or '.join(_ANGLE_TABLES)}; "
            "give one, or a CSV file with beam and azimuth_deg"
        ) from None
    return Codebook(name, beams, azimuth, elevation)


def load_codebook(source: str | Path) -> Codebook:
    """A built-in codebook, or one from a file.

    Parameters
    ----------
    source : str or path
        A name in ``CODEBOOKS``, in any case, or a file of up to 1 MiB. The file is a CSV table of ``beam``,
        ``azimuth_deg`` and optionally ``elevation_deg``, or a Terragraph hardware profile in JSON, with
        ``beam_angle_map`` or ``beam_idx_to_beam_angle``.

    Returns
    -------
    Codebook
        One from a file has the path as its name.

    Raises
    ------
    InputError
        If there is no such name or file, or the file is not a codebook.

    Examples
    --------
    >>> float(load_codebook("sounder").azimuth(33))
    -2.8
    """
    if isinstance(source, str) and source.lower() in CODEBOOKS:
        return CODEBOOKS[source.lower()]
    if not Path(source).exists():
        raise InputError(f"{source}: is no codebook; give {', '.join(CODEBOOKS)} or the path of a file")
    text = read_text(source, max_bytes=MAX_CODEBOOK_BYTES)
    # A CSV table may start with comments too, so what follows them decides.
    if _COMMENT.sub("", text).lstrip().startswith("{") or text.lstrip().startswith("/*"):
        return _from_hardware_profile(text, str(source))
    table = parse_table(text, source, expect=(*_BEAM, *_AZIMUTH, "elevation_deg"))
    elevation = table.numbers("elevation_deg", required=True) if table.filled("elevation_deg") else None
    return Codebook(str(source), table.integers(*_BEAM), table.numbers(*_AZIMUTH, required=True), elevation)


def as_codebook(given: Codebook | str | Path | None) -> Codebook | None:
    """``given``, loaded if it is a name or a path."""
    return given if given is None or isinstance(given, Codebook) else load_codebook(given)
