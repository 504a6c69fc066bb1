"""The hover loss model as a message block. It loads when one is made, as the radio lacks it."""

from dataclasses import replace
from typing import Any

from skysounder.blocks._runtime.answering import Answering, preset_link
from skysounder.bridge.messages import finite
from skysounder.checks import finite_number
from skysounder.errors import InputError


class hover_loss_model(Answering):
    """Answers ``beam`` and ``position`` messages with a ``prediction`` event.

    A beam sets the pair, and gives the long-run loss and rate. A position adds the loss at that displacement.

    The message port ``in`` takes a beam's ``tx_deg`` and ``rx_deg``, or a position's ``x_m``, ``y_m`` and
    ``z_m`` in the link's axes. Until a beam comes, both angles are 0. ``out`` sends the event, in which
    ``loss_now_db`` and ``rate_now_mbps`` are ``None`` for a beam. A bad message is counted in ``dropped``. It
    has no streams.

    Parameters
    ----------
    distance_m : float
        Between the two ends. A beam's own ``distance_m`` comes first.
    hover : str
        How the transmitter moves: ``gps``, ``rtk`` or ``fixed``.
    airframe_loss_db : float
        What the drone's body adds to the loss.
    frequency_hz : float
        The carrier.
    eirp_dbm, noise_dbm : float
        They set the rate: the SNR is the EIRP less the loss less the noise. So the noise is referred to an
        isotropic receiving antenna.

    Raises
    ------
    InputError
        If a value is unknown or out of range.
    """

    def __init__(
        self,
        distance_m: float = 6.0,
        *,
        hover: str = "gps",
        airframe_loss_db: float = 9.5,
        frequency_hz: float = 60.48e9,
        eirp_dbm: float = 20.0,
        noise_dbm: float = -91.0,
    ) -> None:
        super().__init__()
        self._link = preset_link(distance_m, hover, airframe_loss_db, frequency_hz=frequency_hz)
        self._budget_db = finite_number("eirp_dbm", eirp_dbm) - finite_number("noise_dbm", noise_dbm)
        self._steer({"tx_deg": 0.0, "rx_deg": 0.0})

    def _steer(self, body: dict[str, Any]) -> None:
        from skysounder.beams.forecast import Forecast
        from skysounder.models.hover_loss import BeamPair

        tx_deg, rx_deg = finite(body.get("tx_deg")), finite(body.get("rx_deg"))
        if tx_deg is None or rx_deg is None:
            raise InputError("the beam message has no angles; send tx_deg and rx_deg")
        link = replace(
            self._link,
            distance_m=finite(body.get("distance_m")) or self._link.distance_m,
            tx=replace(self._link.tx, mounting_deg=finite(body.get("tx_offset_deg")) or 0.0),
            rx=replace(self._link.rx, mounting_deg=finite(body.get("rx_offset_deg")) or 0.0),
        )
        forecast = Forecast.of(link, BeamPair(tx_deg, rx_deg))
        self._steered, self._sign = link, -1 if body.get("angle_sign") == -1 else 1
        self._fields: dict[str, Any] = {
            "tx_deg": tx_deg,
            "rx_deg": rx_deg,
            **forecast.fields(self._budget_db - forecast.fixed_db),
        }

    def answer(self, body: dict[str, Any]) -> dict[str, Any] | None:
        from skysounder.beams.forecast import rate_mbps

        topic = body.get("topic", "beam" if "tx_deg" in body else "position")
        x_m, y_m, z_m = (finite(body.get(axis)) for axis in ("x_m", "y_m", "z_m"))
        loss_db = None
        if topic == "beam":
            self._steer(body)
        elif topic == "position" and (x_m, y_m, z_m) != (None, None, None):
            link, pair = self._steered, (self._fields["tx_deg"], self._fields["rx_deg"])
            place: dict[str, Any] = {"x_m": x_m or 0.0, "y_m": self._sign * (y_m or 0.0), "z_m": z_m or 0.0}
            loss_db = link.free_space_db + link.airframe_db + float(link.hover_loss_db(*pair, **place))
        else:
            return None
        return {
            "topic": "event",
            "kind": "prediction",
            "time_utc": body.get("time_utc"),
            **self._fields,
            "loss_now_db": loss_db,
            "rate_now_mbps": None if loss_db is None else rate_mbps(self._budget_db - loss_db),
            "simulated": body.get("simulated") is True,
        }
