"""Everything that `pathloss` works out: the fits to a file, or a published model's answer."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from skysounder.beams import Codebook
from skysounder.beams.codebooks import as_codebook
from skysounder.beams.loss_points import RoutePoints, read_loss_points
from skysounder.beams.ranking import ranked_rows
from skysounder.beams.survey import DEFAULT_HEIGHT_M, Fits, Survey, fit_survey
from skysounder.cautions import Caution, warn
from skysounder.errors import InputError
from skysounder.models.pathloss import PathLossFit
from skysounder.models.pathloss_published import PRESETS, SOUNDER_FREQUENCY_HZ
from skysounder.models.pathloss_standards import STANDARDS, oxygen_loss_db
from skysounder.studies.study import Study, concluded

PREDICTION_FORMAT = "skysounder-pathloss-prediction/1"
MAX_DRAWS = 1_000_000
FORMAT = "skysounder-pathloss/1"
_FIELDS = (
    *("exponent", "intercept_db", "sigma_db", "variance_db2", "points"),
    *("exponent_interval", "intercept_interval_db", "sigma_interval_db", "frequency_hz"),
)


def _fit(fit: PathLossFit | None) -> dict[str, Any]:
    return {name: fit and getattr(fit, name) for name in _FIELDS}


def _group(fits: Fits) -> dict[str, Any]:
    """The CI fit, with the FI fit under ``fi``."""
    return {**_fit(fits.ci), "fi": _fit(fits.fi)}


def carrier_is_assumed(survey: Survey) -> bool:
    """Whether neither the file nor the user gave the carrier."""
    return any(caution.code == "carrier_assumed" for caution in survey.cautions)


def censored_count(survey: Survey) -> int:
    """How many points lay under the noise."""
    censored = survey.overall.points.censored
    return 0 if censored is None else int(censored.sum())


@dataclass
class PathLossStudy(Study):
    """The fits to one file."""

    survey: Survey

    def _work_out(self) -> tuple[dict[str, Any], list[Caution]]:
        survey = self.survey
        points, every, abg = survey.overall.points, survey.all_sweeps, survey.abg
        gamma = ("frequency_exponent", "frequency_exponent_interval")
        return {
            "format": FORMAT,
            "simulated": points.simulated,
            "points": len(points),
            "sweeps": len(every.points) if every else None,
            "dropped_rows": points.dropped_rows,
            "censored_points": censored_count(survey),
            "relative": points.relative,
            "confidence": survey.overall.fi.confidence,
            "ci": survey.overall.ci and _fit(survey.overall.ci),
            "fi": _fit(survey.overall.fi),
            "abg": {**_fit(abg), **{name: getattr(abg, name) for name in gamma}} if abg else None,
            "all_sweeps": _group(every) if every else None,
            "by_altitude": {f"{altitude_m:.10g}": _group(f) for altitude_m, f in survey.by_altitude.items()},
            "by_frequency_ghz": {f"{hz / 1e9:.10g}": _group(f) for hz, f in survey.by_frequency.items()},
            "ranks": [
                {"rank": r.rank, **_fit(r.fi), "displacement_deg": r.displacement_deg} for r in survey.ranks
            ],
            "standards": {name: asdict(comparison) for name, comparison in survey.standards.items()},
            "warnings": survey.warnings,
        }, survey.cautions

    def point_columns(self) -> dict[str, Any]:
        """points.csv: the points of the overall fits. It is itself a plain table that `pathloss` reads."""
        points = self.survey.overall.points
        loss_db = (
            points.loss_db if points.censored is None else np.where(points.censored, np.nan, points.loss_db)
        )
        columns: dict[str, Any] = {
            "distance_m": points.distance_m,
            "altitude_m": points.altitude_m,
            "frequency_hz": points.frequency_hz,
            "path_loss_db": loss_db,
        }
        for name, fit in (("ci", self.survey.overall.ci), ("fi", self.survey.overall.fi)):
            line_db = fit.loss_db(points.distance_m, frequency_hz=points.frequency_hz) if fit else np.nan
            columns[f"{name}_residual_db"] = loss_db - line_db
        if points.censored is not None:
            columns["loss_lower_bound_db"] = np.where(points.censored, points.loss_db, np.nan)
            columns["loss_kind"] = ["relative" if points.relative else "calibrated"] * len(points)
            columns["along_route"] = [isinstance(points, RoutePoints)] * len(points)
        if points.sweeps:
            best = [(sweep, ranked_rows(sweep)[0]) for sweep in points.sweeps]
            columns["sweep_id"] = [sweep.sweep_id for sweep, _ in best]
            columns["best_tx_deg"] = [sweep.tx_deg[row] for sweep, row in best]
            columns["best_rx_deg"] = [sweep.rx_deg[row] for sweep, row in best]
        if carrier_is_assumed(self.survey):
            columns["carrier_assumed"] = [True] * len(points)
        return {**columns, "simulated": [points.simulated] * len(points)}


@dataclass
class Prediction(Study):
    """A model's answer. ``columns`` run over the distances, and so do the rows of ``draws_db``."""

    model: str
    frequency_hz: float
    columns: dict[str, Any]
    draws_db: np.ndarray

    def _work_out(self) -> tuple[dict[str, Any], list[Caution]]:
        head = {"format": PREDICTION_FORMAT, "model": self.model, "frequency_hz": self.frequency_hz}
        return {**head, **self.columns, "simulated_draws_db": self.draws_db}, []


def study_path_loss(
    path: str | os.PathLike[str],
    *,
    frequency_hz: float | None = None,
    eirp_dbm: float | None = None,
    ranks: int = 9,
    confidence: float = 0.95,
    altitude_step_m: float | None = None,
    base_height_m: float | None = None,
    codebook: Codebook | str | Path | None = None,
    rx_codebook: Codebook | str | Path | None = None,
    columns: Mapping[str, str | int] | None = None,
    channel: int | None = None,
) -> PathLossStudy:
    """Fit path-loss models to a file, as the ``pathloss`` command does.

    Parameters
    ----------
    path : path
        Beam sweeps, a table of distance and loss, a campaign's ``hovers.csv`` or a survey's ``points.csv``.
    frequency_hz : float, optional
        The carrier, if the file names none. By default 60.48 GHz.
    eirp_dbm : float, optional
        For a file that has received power and no loss.
    ranks : int
        How many of each sweep's best beam pairs to fit.
    confidence : float
        Of the intervals, from 0 to 1.
    altitude_step_m : float, optional
        Round the altitudes to this before grouping them.
    base_height_m : float, optional
        For the standards: the other end's height, if it is not as high as the drone.
    codebook, rx_codebook : Codebook, name or path, optional
        The beams' angles. By default the file's own, else the sounder's.
    columns : mapping of str to str or int, optional
        Our name for a column, such as ``distance_m``, and its heading in the file or its number from 1.
    channel : int, optional
        Of ``hovers.csv`` or ``points.csv``. By default 0.

    Returns
    -------
    Study
        Its document has the format ``skysounder-pathloss/1``.

    Raises
    ------
    InputError
        If the file cannot be used, or holds too few distances for a fit.
    """

    def set_up() -> PathLossStudy:
        points = read_loss_points(
            Path(path),
            codebook=as_codebook(codebook),
            rx_codebook=as_codebook(rx_codebook),
            eirp_dbm=eirp_dbm,
            columns=columns,
            channel=channel,
        )
        survey = fit_survey(
            points,
            frequency_hz=frequency_hz,
            ranks=ranks,
            confidence=confidence,
            altitude_step_m=altitude_step_m,
            base_height_m=base_height_m,
        )
        return PathLossStudy(survey)

    return concluded(set_up)


def predict_path_loss(
    model: str,
    distance_m: float | Sequence[float],
    *,
    frequency_hz: float | None = None,
    height_m: float | None = None,
    base_height_m: float | None = None,
    draws: int = 0,
    seed: int = 0,
) -> Prediction:
    """Ask a published fit or a standard's model, as ``pathloss --model`` does.

    Parameters
    ----------
    model : str
        A name from ``pathloss_published.PRESETS`` or ``pathloss_standards.STANDARDS``.
    distance_m : float or sequence
        The 3-D distances.
    frequency_hz : float, optional
        The carrier. By default 60.48 GHz, with a caution unless the model was measured there.
    height_m, base_height_m : float, optional
        The aircraft's height, by default 12 m, and the other end's if that differs.
    draws, seed : int
        Also draw this many losses with shadowing at each distance, up to a million in all.

    Returns
    -------
    Study
        Its document has the format ``skysounder-pathloss-prediction/1``.

    Raises
    ------
    InputError
        If there is no such model, or a value is out of range.

    Examples
    --------
    >>> round(predict_path_loss("free-space", 100, frequency_hz=2.4e9).document()["loss_db"][0], 1)
    80.1
    """
    name, distances_m = model.lower(), np.ravel(distance_m)
    if name not in (*PRESETS, *STANDARDS):
        raise InputError(f"there is no model {model!r:.40}; see 'skysounder pathloss --model list'")
    if not 0 <= draws * distances_m.size <= MAX_DRAWS or seed < 0:
        raise InputError(f"give from 0 to {MAX_DRAWS} draws in all, and a seed of 0 or more")

    carrier_hz = SOUNDER_FREQUENCY_HZ if frequency_hz is None else frequency_hz

    def set_up() -> Prediction:
        if name in PRESETS:
            preset = PRESETS[name]
            answer = (
                preset.loss_db(distances_m, frequency_hz=carrier_hz, height_m=height_m),
                preset.sigma_db,
                0.0,
            )
        else:
            if frequency_hz is None:
                warn(Caution("carrier_assumed", f"{name} is asked at 60.48 GHz", "give --frequency-hz"))
            where, standard = (distances_m, carrier_hz), STANDARDS[name]
            heights_m: dict[str, Any] = {
                "height_m": DEFAULT_HEIGHT_M if height_m is None else height_m,
                "base_height_m": base_height_m,
            }
            answer = (
                standard.loss_db(*where, **heights_m),
                standard.sigma_db(*where, **heights_m),
                oxygen_loss_db(*where),
            )
        loss_db, sigma_db, oxygen_db = np.broadcast_arrays(*answer)
        draws_db = np.random.default_rng(seed).normal(loss_db, sigma_db, (draws, loss_db.size)).T
        columns = {
            "distance_m": distances_m,
            "loss_db": loss_db,
            "sigma_db": sigma_db,
            "oxygen_db": oxygen_db,
        }
        return Prediction(name, carrier_hz, columns, draws_db)

    return concluded(set_up)
