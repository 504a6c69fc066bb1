"""Sweeps and beam choices as bridge messages, and back."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from skysounder.beams import Codebook, Selection, Sweep
from skysounder.bridge.messages import finite
from skysounder.errors import InputError
from skysounder.tables import NO_TIME
from skysounder.utc import NS_PER_S, format_utc

_AXES = ("x_m", "y_m", "z_m")
_DECIMALS = 4


def moment(host_ns: int) -> dict[str, str]:
    """The fields that date a message by this machine's clock."""
    return {"time_utc": format_utc(host_ns), "clock": "host"}


def sweep_span_ns(sweep: Sweep) -> tuple[int, int] | None:
    """The times of the first and the last reading, if they are known."""
    times = np.empty(0) if sweep.utc_ns is None else sweep.utc_ns[sweep.utc_ns != NO_TIME]
    return (int(times.min()), int(times.max())) if times.size else None


def sweep_body(sweep: Sweep, start_ns: int, stop_ns: int) -> dict[str, Any]:
    """A ``sweep`` message. Its arrays have the names of the sweep file's columns."""
    columns = {
        "tx_deg": sweep.tx_deg,
        "rx_deg": sweep.rx_deg,
        "pRx": sweep.power_dbm,
        "path_loss": sweep.path_loss_db,
    }
    if sweep.displacement_m is not None:
        columns |= dict(zip(_AXES, sweep.displacement_m.T, strict=True))
    return {
        **moment(start_ns),
        "duration_s": (stop_ns - start_ns) / NS_PER_S,
        "sweep_id": sweep.sweep_id,
        "readings": len(sweep),
        "distance_m": sweep.distance_m,
        "simulated": sweep.simulated,
        "tx_beam": sweep.tx_beam.tolist(),
        "rx_beam": sweep.rx_beam.tolist(),
        **{
            name: np.round(values, _DECIMALS).tolist()
            for name, values in columns.items()
            if values is not None
        },
    }


def sweep_from(body: Mapping[str, Any], codebook: Codebook) -> Sweep:
    """The inverse of `sweep_body`. A displacement may also be one number for the whole sweep."""
    if not all(isinstance(body.get(name), list) for name in ("tx_beam", "rx_beam")):
        raise InputError("the sweep message lacks its beams; send tx_beam and rx_beam as lists")
    displacement_m = None
    if any(body.get(axis) is not None for axis in _AXES):
        try:
            axes = [np.asarray(0.0 if body.get(axis) is None else body[axis], dtype=float) for axis in _AXES]
            displacement_m = np.stack(np.broadcast_arrays(*axes), axis=-1)
        except (TypeError, ValueError, OverflowError):
            raise InputError("the sweep message's x_m, y_m and z_m do not match; send numbers") from None
    return Sweep(
        body["tx_beam"],
        body["rx_beam"],
        power_dbm=body.get("pRx"),
        path_loss_db=body.get("path_loss"),
        displacement_m=displacement_m,
        tx_codebook=codebook,
        rx_codebook=codebook,
        distance_m=finite(body.get("distance_m")),
        simulated=body.get("simulated") is True,
    )


def choice_fields(choice: Selection) -> dict[str, Any]:
    """The fields of a ``beam`` message. The offsets are the angles at which each end is aligned."""
    return {
        **{name: getattr(choice, name) for name in ("tx_beam", "rx_beam", "tx_deg", "rx_deg", "method")},
        "tx_offset_deg": choice.fit.tx_offset_deg,
        "rx_offset_deg": choice.fit.rx_offset_deg,
        "angle_sign": choice.fit.angle_sign,
        "distance_m": choice.link.distance_m,
        "cautions": [caution.document() for caution in choice.cautions],
    }
