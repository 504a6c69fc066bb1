"""Fit a beam's azimuth cut to sweeps. With ``a`` the azimuth that the drone's motion adds::

    level_k = g_s - h(T_k - bT_s - a_k) - h(R_k - bR_s - a_k) + Normal(0, sigma^2)

Each sweep ``s`` has its own peak and centres. They are fitted, since the strongest reading
was lucky and would make every other beam look worse than it is. ``h`` is even, and linear between knots. A
pair that was not decoded is known to lie below the weakest that was; leaving it out would fill in the nulls.
The fit alternates between those limits' expected values, the cut and the centres, under a prior that keeps
``h`` smooth. Readings count while either end is in its main lobe: the rest feel echoes and the noise floor.
"""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from skysounder.beams._lobes import Lobe, align
from skysounder.beams.fit import Motion
from skysounder.beams.selection import fit_centre, usable
from skysounder.beams.sweep import Sweep
from skysounder.beams.sweep_file import whole_sweeps
from skysounder.beams.sweep_log import StoredSweep
from skysounder.cautions import Caution, warn
from skysounder.errors import InputError
from skysounder.models.hover_loss import End, HoverLink
from skysounder.models.patterns import MeasuredCut, Pattern, synthesised_pattern

MAX_SWEEPS = 64
MIN_READINGS = 30
MIN_BEAMS = 5
POOR_FIT_DB = 6.0
_MAX_READINGS = 4096
_DEPTH_DB = 30.0  # deeper readings may be a receiver's floor, so they count only as weak
_LEAST_EXPLAINED = 0.3
_MOST_WIDTH_RATIO = 2.0  # of the two ends' beams
_ROUNDS = 12
_LOST_SHARE = 0.02  # of pairs that are missing although they were strong
_SHIFTS = np.linspace(-0.12, 0.12, 17)
_KNOTS = np.r_[np.arange(0, 3, 1 / 8), np.arange(3, 6, 1 / 4), 6 * 1.15 ** np.arange(40)]


@dataclass
class _Readings:
    """One sweep. ``level_db`` is a limit where ``weak``, and ``aims_deg`` is (ends, readings).

    ``width_ratio`` is the receiver's beamwidth over the transmitter's, and 1 unless both ends swept.
    """

    aims_deg: np.ndarray
    level_db: np.ndarray
    weak: np.ndarray
    centres_deg: np.ndarray
    peak_db: float
    width_deg: float
    width_ratio: float

    @property
    def off_deg(self) -> np.ndarray:
        return np.abs(self.aims_deg - self.centres_deg[:, None])


def _with_missing(sweep: Sweep, others: Sequence[Sweep]) -> Sweep:
    """A file that marks no pair as undecoded leaves such pairs out, so put them in, at nearby places."""
    if np.isnan(sweep.level_db).any():
        return sweep
    tx_beams, rx_beams = (
        [beam for beam in np.unique(np.concatenate([getattr(s, name) for s in others])) if beam in codebook]
        for name, codebook in (("tx_beam", sweep.tx_codebook), ("rx_beam", sweep.rx_codebook))
    )
    if len(tx_beams) * len(rx_beams) > 2**18:
        return sweep
    tx, rx = (beams.ravel() for beams in np.meshgrid(tx_beams, rx_beams, indexing="ij"))
    absent = ~np.isin(tx * 2**16 + rx, sweep.tx_beam * 2**16 + sweep.rx_beam)
    tx, rx = tx[absent], rx[absent]
    places_m = sweep.displacement_m
    if places_m is not None:
        order = np.lexsort((sweep.rx_deg, sweep.tx_deg))
        keys = (sweep.tx_deg * 1e6 + sweep.rx_deg)[order]
        near = np.searchsorted(keys, sweep.tx_codebook.azimuth(tx) * 1e6 + sweep.rx_codebook.azimuth(rx))
        places_m = np.r_[places_m, places_m[order[np.minimum(near, len(sweep) - 1)]]]
    levels_db = np.r_[sweep.level_db, np.full(tx.size, np.nan)]
    changes = {"power_dbm": levels_db, "path_loss_db": None, "utc_ns": None, "displacement_m": places_m}
    return replace(sweep, tx_beam=np.r_[sweep.tx_beam, tx], rx_beam=np.r_[sweep.rx_beam, rx], **changes)


def needs_distance(sweep: Sweep) -> bool:
    """Whether a fit depends on a distance that the sweep lacks. One fix only shifts the beam's centre."""
    if sweep.distance_m or sweep.displacement_m is None:
        return False
    return any(
        np.unique(axis_m[~np.isnan(axis_m)]).size > 1 for axis_m in np.atleast_2d(sweep.displacement_m).T
    )


def _readings(sweep: Sweep, distance_m: float | None) -> _Readings | None:
    """``None`` if the sweep is too small to show a beam."""
    heard = usable(sweep, []) if len(sweep.decoded()) else sweep.decoded()
    swept_deg = max((np.unique(angles) for angles in (heard.tx_deg, heard.rx_deg)), key=len)
    if len(heard) < MIN_READINGS or swept_deg.size < MIN_BEAMS:
        return None
    distance_m = sweep.distance_m or distance_m
    if heard.displacement_m is None or not (sweep.distance_m or needs_distance(sweep)):
        sweep, heard = replace(sweep, displacement_m=None), replace(heard, displacement_m=None)
    elif distance_m is None:
        raise InputError(
            "a sweep has positions but not the distance that it was taken at, which turns them into angles; "
            "give it in a distance_m column"
        )
    first = synthesised_pattern(float(np.clip(2 * np.median(np.diff(swept_deg)), 0.1, 45)))
    link = HoverLink(distance_m or 1.0, End(pattern=first), End(pattern=first))
    fit = fit_centre(heard, link, None)
    found = align(heard, link, fit)

    x_m, a_deg, _ = Motion.of(sweep, link.distance_m)
    aims_deg = np.array([sweep.tx_deg, sweep.rx_deg]) - fit.angle_sign * a_deg
    kept = ~np.isnan(a_deg + x_m)
    for codebook, beams, layer in (
        (sweep.tx_codebook, sweep.tx_beam, heard.tx_beam[0]),
        (sweep.rx_codebook, sweep.rx_beam, heard.rx_beam[0]),
    ):
        kept &= codebook.elevation(beams) == codebook.elevation(layer)
    nearness = np.abs(aims_deg - found.offsets_deg[:, None]).min(axis=0)
    rows = np.flatnonzero(kept)[np.argsort(nearness[kept], kind="stable")[:_MAX_READINGS]]
    # Decoding fails by degrees, so the weakest few readings are taken as failures too.
    undecoded, peak_db = np.isnan(sweep.level_db[rows]).any(), float(heard.level_db.max())
    limit_db = max(peak_db - _DEPTH_DB, np.percentile(heard.level_db, 5) if undecoded else -math.inf)
    level_db = np.fmax(sweep.level_db[rows], limit_db)
    weak = level_db <= limit_db
    # The search starts at the strongest reading, since strong side lobes on one side mislead that fit.
    centres_deg = aims_deg[:, rows[level_db.argmax()]]
    width_deg = Lobe(first).width_deg * math.sqrt(found.stretches.prod())
    level_db += link.range_loss_db(x_m[rows])
    both_swept = min(np.unique(angles).size for angles in (sweep.tx_deg, sweep.rx_deg)) >= MIN_BEAMS
    width_ratio = found.stretches[1] / found.stretches[0] if both_swept else 1.0
    return _Readings(aims_deg[:, rows], level_db, weak, centres_deg, peak_db, width_deg, width_ratio)


class _Cut:
    """The cut that is being fitted, with the scatter of the readings about it."""

    def __init__(self, sweeps: list[_Readings], width_deg: float) -> None:
        self.width_deg = width_deg
        self.reach_deg = max(float(sweep.off_deg[:, ~sweep.weak].max(initial=0)) for sweep in sweeps)
        widths = _KNOTS[: max(np.searchsorted(_KNOTS * self.width_deg, self.reach_deg) + 1, 6)]
        self.knots_deg = widths * self.width_deg
        self.loss_db = self._prior_db = np.minimum(12 * widths**2, 15 + 4 * np.log2(np.maximum(widths, 1)))
        self.sigma_db, self.explained = 3.0, 0.0
        # Second differences, mirrored at 0. A main lobe is nearly a parabola, and side lobes may be anything.
        bends = np.diff(np.eye(widths.size)[np.r_[1, : widths.size]], 2, axis=0)[:, 1:]
        bends /= np.interp(widths[:-1], [0.3, 0.9, 3, 6], [0.1, 4, 4, 1.5])[:, None]
        stiffness = bends.T @ bends + np.eye(widths.size - 1) / 10**2
        # The main lobe's width is left free.
        wider = stiffness @ (self._prior_db * np.exp(-((widths / 1.2) ** 4)))[1:]
        self._stiffness = stiffness - 0.99 * np.outer(wider, wider) / (
            wider @ np.linalg.solve(stiffness, wider)
        )

    def __call__(self, off_deg: np.ndarray) -> np.ndarray:
        return np.interp(np.abs(off_deg), self.knots_deg, self.loss_db)

    def _plain(self, off_deg: np.ndarray) -> np.ndarray:
        """The prior. Centres fitted to the cut itself would lock on to its ripples, and deepen them."""
        return np.interp(np.abs(off_deg), self.knots_deg, self._prior_db)

    def _completed(self, sweep: _Readings) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The expected level of each reading, its variance, and its weight."""
        from skysounder.models.censored import beyond_limit  # SciPy, which the radio lacks

        model_db = sweep.peak_db - self(sweep.off_deg).sum(axis=0)
        short_db = model_db - sweep.level_db
        below_db, variance = beyond_limit(short_db, self.sigma_db)
        chance = 1 / (1 + np.exp(np.clip(1.7 * short_db / self.sigma_db, -30, 30)))
        trust = np.where(sweep.weak, chance / (chance + _LOST_SHARE * (1 - chance)), 1.0)
        trust *= 10 ** (-1.2 * (sweep.off_deg.min(axis=0) / self.width_deg) ** 2) + 1e-6
        return np.where(sweep.weak, model_db - below_db, sweep.level_db), variance * sweep.weak, trust

    def recentre(self, sweep: _Readings) -> None:
        """Move a sweep's centres to fit its powers, not its decibels, which uneven side lobes would pull."""
        level_db, _, trust = self._completed(sweep)
        field = trust * 10 ** ((level_db - sweep.peak_db) / 10)
        for end in (0, 1):
            centres_deg = sweep.centres_deg[end] + _SHIFTS * self.width_deg
            loss_db = self._plain(sweep.off_deg[1 - end]) + self._plain(
                sweep.aims_deg[end] - centres_deg[:, None]
            )
            model = np.exp(loss_db * (-math.log(10) / 10))
            score = model @ field / np.sqrt(model**2 @ trust)
            sweep.centres_deg[end] = centres_deg[(score * (1 - 1e-6 * np.abs(_SHIFTS))).argmax()]

    def refit(self, sweeps: list[_Readings]) -> None:
        """Least squares for the cut, the peaks and the scatter, on the completed readings."""
        size, parts = self.knots_deg.size, []
        # Scatter beyond a reading's noise belongs to whole beams, so its readings are not independent.
        normal = self._stiffness * self.sigma_db**2 * max(self.sigma_db**2 / 2, 1)
        pull = normal @ self._prior_db[1:]
        for sweep in sweeps:
            level_db, variance, trust = self._completed(sweep)
            places = np.interp(sweep.off_deg, self.knots_deg, np.arange(size))
            terms = np.maximum(1 - np.abs(places[..., None] - np.arange(1, size)), 0).sum(axis=0)
            centred = (terms - trust @ terms / trust.sum()).T * trust
            normal, pull = normal + centred @ terms, pull - centred @ level_db
            parts.append((terms, level_db, variance, trust))
        self.loss_db = np.r_[0, np.linalg.solve(normal, pull)]
        squares = total = count = 0.0
        for sweep, (terms, level_db, variance, trust) in zip(sweeps, parts, strict=True):
            peaks_db = level_db + terms @ self.loss_db[1:]
            sweep.peak_db = peaks_db @ trust / trust.sum()
            squares, count = (
                squares + ((peaks_db - sweep.peak_db) ** 2 + variance) @ trust,
                count + trust.sum(),
            )
            total += ((level_db - level_db @ trust / trust.sum()) ** 2 + variance) @ trust
        self.sigma_db = max(math.sqrt(squares / count), 0.3)
        self.explained = 1 - squares / (total + 1e-9)


def last_sweeps(found: Sequence[Sweep | StoredSweep]) -> list[Sweep]:
    """Those of a file's sweeps that a fit would use."""
    return list(whole_sweeps(found[-MAX_SWEEPS:]))


def _fit_cut(sweeps: Sequence[Sweep], distance_m: float | None) -> tuple[_Cut, list[_Readings]]:
    """The cut, and the sweeps that were large enough to count."""
    sweeps = list(sweeps)[-MAX_SWEEPS:]
    read = [_readings(_with_missing(sweep, sweeps), distance_m) for sweep in sweeps if len(sweep)]
    if not (kept := [one for one in read if one is not None and not one.weak.all()]):
        raise InputError(
            f"no sweep has {MIN_READINGS} decoded pairs over {MIN_BEAMS} beams of one end, which a pattern "
            "needs; sweep more pairs, or raise the power"
        )
    width_deg = float(np.median([one.width_deg for one in kept]))
    for _ in range(3):  # the knots and the weights follow the width
        cut = _Cut(kept, width_deg)
        for _ in range(_ROUNDS):
            cut.refit(kept)
            for one in kept:
                cut.recentre(one)
        width_deg = 2 * float(np.interp(3, np.maximum.accumulate(cut.loss_db), cut.knots_deg))
    return cut, kept


def fit_pattern(
    sweeps: Sweep | Sequence[Sweep],
    *,
    distance_m: float | None = None,
    elevation_beamwidth_deg: float = 50.0,
    name: str = "sweeps",
) -> Pattern:
    """The beam that sweeps show: one even cut in azimuth, which is the mean in dB of both ends' beams.

    It allows for pairs that were not decoded, and for the luck of each sweep's strongest reading. Motion
    during a sweep is taken out if the sweep has positions, and otherwise blurs the pattern.

    Parameters
    ----------
    sweeps : Sweep or sequence of Sweep
        Of one pair of radios, at any places. The last 64 are used, less those with under 30 decoded pairs.
        Where a sweep marks no pair as undecoded, pairs of the other sweeps' beams that it lacks count as so.
    distance_m : float, optional
        The distance that the sweeps were taken at, for those whose positions change and that give none.
    elevation_beamwidth_deg : float
        The half-power width of the elevation cut, which is synthesised.
    name : str
        What the pattern's name and the messages call the sweeps.

    Returns
    -------
    Pattern
        It has no peak gain.

    Raises
    ------
    InputError
        If no sweep is large enough, or the sweeps show no main lobe.
    """
    sweeps = [sweeps] if isinstance(sweeps, Sweep) else list(sweeps)
    try:
        cut, kept = _fit_cut(sweeps, distance_m)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    count, ratio = len(kept), float(np.median([one.width_ratio for one in kept]))
    wide = "receiver" if ratio > _MOST_WIDTH_RATIO else "transmitter" * (ratio < 1 / _MOST_WIDTH_RATIO)
    unequal = (
        f"{name}: the {wide}'s beam is over twice as wide as the other end's, so one pattern fits neither"
    )
    each_alone = "fit each end from sweeps in which the other holds its best beam"
    if cut.explained < _LEAST_EXPLAINED or cut(np.linspace(0, cut.reach_deg, 200)).max() < 3:
        no_lobe = f"{name}: the sweeps show no main lobe; check the codebook, or add positions"
        raise InputError(f"{unequal}; {each_alone}" if wide and cut.explained > 0 else no_lobe)
    if wide:
        warn(Caution("pattern_rough", unequal, each_alone))
    elif cut.sigma_db > POOR_FIT_DB:
        text = f"{name}: the readings lie {cut.sigma_db:.1f} dB rms from the fitted pattern, so it is rough"
        warn(Caution("pattern_rough", text, "check the codebook, and keep to one pair of radios"))
    if any(sweep.displacement_m is None for sweep in sweeps):
        text = f"{name}: without positions, motion during a sweep widens the fitted beam and fills its nulls"
        warn(
            Caution("pattern_blurred", text, "fit fast sweeps or sweeps on a stand, or add x_m, y_m and z_m")
        )
    loss_db = cut.loss_db - cut.loss_db.min()
    return Pattern(
        MeasuredCut(np.r_[-cut.knots_deg[:0:-1], cut.knots_deg], np.r_[loss_db[:0:-1], loss_db]),
        synthesised_pattern(elevation_beamwidth_deg=elevation_beamwidth_deg).elevation,
        f"fitted to {count} sweep{'s' * (count > 1)} of {os.path.basename(name)}",
        covered_deg=(cut.reach_deg, math.inf),
        simulated=any(sweep.simulated for sweep in sweeps),
    )
