"""Terragraph mesh nodes, through the documented REST service. It has not been tried on hardware."""

import math
import re
import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from skysounder.beams.codebooks import CODEBOOKS, Codebook
from skysounder.beams.sweep import Sweep
from skysounder.cautions import Caution, warn
from skysounder.checks import whole
from skysounder.control.backends.base import Backend, NoLinkError, unplaceable, with_path_loss
from skysounder.control.backends.mesh_overrides import MAX_BEAM, BeamOverrides, Override
from skysounder.control.backends.rest import RestClient
from skysounder.errors import DeviceError, InputError
from skysounder.flight.gps_time import GPS_EPOCH_NS, leap_seconds
from skysounder.utc import NS_PER_S

SCAN_TYPES = {"pbf": 1, "im": 2}
# Any other mode, or none, is fatal to the mesh's controller.
SCAN_MODES = {"coarse": 1, "fine": 2, "selective": 3, "relative": 4}
MAX_SCAN_BEAM = 127
"""The service accepts up to 255, but the firmware holds a signed byte."""
LEAD_S = 6
"""Nodes are told of a scan 5 s ahead."""
SCAN_TIMEOUT_S = 90.0
"""The lead, the 26 s to the next slot, and the 30 s that the mesh waits for the nodes, with room to spare."""
MESH_NOISE_DBM = -74.0
"""Thermal noise in 2.16 GHz with a 7 dB noise figure. It stands in until a scan shows RSSI beside SNR."""
REFERENCE_POWER_INDEX = 21
"""The mesh's default highest power, at which ``eirp_dbm`` is given."""
MAX_POWER_INDEX = 31
NEAR_DEG = 1.5
"""A beam that cannot be fixed gives way to one this near, which costs up to about 3 dB."""
_BWGD_LEN = 64
"""The length of a selective or relative scan, as Terragraph's own tools ask for it."""
_DURATIONS_BWGD = {"coarse": 28, "fine": 76, "selective": _BWGD_LEN + 12, "relative": _BWGD_LEN + 12}
_BWGD_NS = 25_600_000
_CLOCK_SLACK_NS = 2 * NS_PER_S
_MAC = re.compile(r"[0-9a-f]{2}(:[0-9a-f]{2}){5}")
_STATUSES = (
    *(
        "complete",
        "bad type",
        "bad start time",
        "bad station",
        "antenna busy",
        "not associated",
        "buffer full",
    ),
    *(
        "link shut down",
        "unspecified error",
        "unexpected error",
        "start time expired",
        "incomplete calibration",
    ),
)


@dataclass(frozen=True)
class Node:
    """One end of a mesh link.

    Attributes
    ----------
    name : str
        The node's name in the mesh.
    mac : str
        The MAC address of its radio, such as ``38:3a:21:b0:00:01``. Capitals and hyphens will do.
    beams : pair of int, or None
        The lowest and the highest beam to scan, within 0 to 127. ``None`` leaves them to the scan's mode.

    Raises
    ------
    InputError
        If the name is empty, the address is malformed or the beams are no range.
    """

    name: str
    mac: str
    beams: tuple[int, int] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "mac", self.mac.strip().lower().replace("-", ":"))
        # A scan that names no nodes would cover the whole network.
        if not self.name.strip() or not _MAC.fullmatch(self.mac):
            raise InputError(
                f"the mesh node {self.name!r:.60} needs a name, and its radio's mac like 38:3a:21:b0:00:01"
            )
        if self.beams and not (len(self.beams) == 2 and 0 <= self.beams[0] <= self.beams[1] <= MAX_SCAN_BEAM):
            raise InputError(
                f"the beams of {self.name} are no range; give [low, high] within 0 to {MAX_SCAN_BEAM}"
            )


class MeshBackend(Backend):
    """Scans one link, and fixes its beams by node overrides, which `close` puts back.

    It drives Terragraph mesh nodes through their REST service, and has not been tried on hardware. A scan
    that hears nothing raises `NoLinkError`.

    Parameters
    ----------
    client : RestClient
        The mesh's service.
    tx, rx : Node
        The two ends. Give ``beams`` for both or for neither.
    state : Path
        A file that holds the earlier overrides meanwhile, so that they survive a killed controller.
    scan_type : str
        ``pbf`` or ``im``.
    scan_mode : str
        ``coarse``, ``fine``, ``relative``, or ``selective``, which needs the nodes' ``beams``.
    codebook : Codebook
        The angles of the transmitter's beams. By default ``rev5``.
    rx_codebook : Codebook, optional
        The receiver's, if they differ.
    eirp_dbm : float, optional
        At power index 21, with the receiver's gain added. It turns RSSI into path loss, allowing for the
        index that each scan reports; without it there is no loss.
    tx_power_index : int, optional
        Scan at this power, from 0 to 31. By default the link's own, which the mesh keeps adjusting.
    noise_dbm : float
        Stands in until a scan shows RSSI beside SNR.
    timeout_s, poll_s : float
        How long to wait for a scan's result, and how long between requests for it.

    Raises
    ------
    InputError
        If the scan is unknown, the nodes do not fit it or each other, or ``state`` is damaged or of another
        link.
    """

    name = "mesh"
    # An override waits for the node's next report and the mesh's next round, and each comes every 5 s.
    latency_s = 5.0
    max_rate_hz = 0.2

    def __init__(
        self,
        client: RestClient,
        tx: Node,
        rx: Node,
        *,
        state: Path,
        scan_type: str = "pbf",
        scan_mode: str = "fine",
        codebook: Codebook = CODEBOOKS["rev5"],
        rx_codebook: Codebook | None = None,
        eirp_dbm: float | None = None,
        tx_power_index: int | None = None,
        noise_dbm: float = MESH_NOISE_DBM,
        timeout_s: float = SCAN_TIMEOUT_S,
        poll_s: float = 1.0,
    ) -> None:
        super().__init__(noise_dbm=noise_dbm)
        if scan_type not in SCAN_TYPES or scan_mode not in SCAN_MODES:
            raise InputError(
                f"there is no {scan_mode} {scan_type} scan; give {' or '.join(SCAN_TYPES)} as its type, "
                f"and one of {', '.join(SCAN_MODES)} as its mode"
            )
        if tx.mac == rx.mac:
            raise InputError(f"both ends of the mesh link are the radio {tx.mac}; name two radios")
        if bool(tx.beams) != bool(rx.beams) or (scan_mode == "selective" and not tx.beams):
            raise InputError(
                "a scan of chosen beams needs a range at each end; give beams for both tx and rx"
            )
        if tx_power_index is not None:
            whole("tx_power_index", tx_power_index, 0, MAX_POWER_INDEX)
        self._client, self._tx, self._rx, self._power_index = client, tx, rx, tx_power_index
        self._type, self._mode = scan_type, scan_mode
        self._books: dict[str, Any] = {"tx_codebook": codebook, "rx_codebook": rx_codebook or codebook}
        self._eirp_dbm, self._timeout_s, self._poll_s = eirp_dbm, timeout_s, poll_s
        self._overrides = BeamOverrides(
            client,
            [Override(tx.name, rx.mac, "txBeamIndex"), Override(rx.name, tx.mac, "rxBeamIndex")],
            state,
        )

    def sweep(self) -> Sweep:
        asked_ns = time.time_ns()
        request = {
            "scanType": SCAN_TYPES[self._type],
            "scanMode": SCAN_MODES[self._mode],
            "startTime": math.ceil(asked_ns / NS_PER_S) + LEAD_S,
            "txNode": self._tx.mac,
            "rxNodes": [self._rx.mac],
            "apply": False,
        }
        if self._tx.beams and self._rx.beams:
            request["beams"] = [{"low": low, "high": high} for low, high in (self._tx.beams, self._rx.beams)]
        if self._mode in ("selective", "relative"):
            request["bwgdLen"] = _BWGD_LEN
        if self._power_index is not None:
            request["txPwrIndex"] = self._power_index
        token = self._client.call("startScan", request).get("token")
        if type(token) is not int:
            raise self._client.error("startScan", "the reply has no token; check the service's release")
        try:
            scan = self._await_scan(token)
            return self._timed(self._sweep_of(scan), scan.get("startBwgdIdx"), asked_ns)
        except InputError:
            raise
        except (AttributeError, LookupError, TypeError, ValueError, OverflowError):
            cause = f"scan {token} is not laid out as documented; check the service's release"
            raise self._client.error("getScanStatus", cause) from None

    def _await_scan(self, token: int) -> dict[str, Any]:
        """Only our own token is asked for, and results are never reset: other clients share them."""
        deadline_s = time.monotonic() + self._timeout_s
        request = {"isConcise": False, "tokenFrom": token, "tokenTo": token}
        trouble = "it is still pending; raise timeout_s"
        while not self.cancelled.wait(self._poll_s):
            try:
                scan = self._client.call("getScanStatus", request).get("scans", {}).get(str(token))
            except DeviceError as error:  # the scan goes ahead, so one lost reply is no reason to give it up
                scan, trouble = {"respId": 0}, str(error)
            if scan is None:
                raise self._client.error(
                    "getScanStatus", f"scan {token} is gone; was the mesh's controller reset?"
                )
            if _has_ended(scan):
                if scan.get("nResponsesWaiting"):
                    raise NoLinkError(
                        f"mesh scan {token} timed out, as a node did not report; check that both are online"
                    )
                return scan
            if time.monotonic() > deadline_s:
                break
        raise DeviceError(f"mesh scan {token} gave no result in {self._timeout_s:g} s: {trouble}")

    def _sweep_of(self, scan: dict[str, Any]) -> Sweep:
        responses = {name.lower(): response for name, response in scan["responses"].items()}
        for name, response in responses.items():
            if status := response.get("status"):
                meaning = dict(enumerate(_STATUSES)).get(status, "unknown")
                raise NoLinkError(
                    f"{name:.60}: the scan failed with status {status!s:.20} ({meaning}); check the link"
                )
        sent, heard = (
            responses.get(node.mac) or responses.get(node.name.lower()) or {} for node in (self._tx, self._rx)
        )
        routes = heard.get("routeInfoList")
        if not routes:
            raise NoLinkError(
                f"{self._rx.name}: decoded no pair of the scan; check the link, or scan more beams"
            )
        # These are in dB already. Only the firmware uses fixed point.
        rssi, snr = (
            np.array([route.get(key) for route in routes], dtype=float) for key in ("rssi", "snrEst")
        )
        noise = (rssi - snr)[np.isfinite(rssi - snr)]
        if noise.size:
            self.noise_dbm = float(np.median(noise))
        tx_beam, rx_beam = ([route["route"][end] for route in routes] for end in ("tx", "rx"))
        if np.isnan(rssi).all():
            warn(
                Caution(
                    "noise_assumed",
                    f"the scan has no RSSI, so pRx is its SNR over an assumed {self.noise_dbm:g} dBm "
                    "of noise",
                    "set noise_dbm in the back end's file",
                )
            )
            return Sweep(tx_beam, rx_beam, power_dbm=snr + self.noise_dbm, **self._books)
        sweep = Sweep(tx_beam, rx_beam, power_dbm=rssi, **self._books)
        return with_path_loss(sweep, self._eirp_at(sent.get("txPwrIndex")))

    def _eirp_at(self, index: Any) -> float | None:
        """Terragraph's hardware profiles rise by 1 dB a step up to index 21, and by 0.5 dB from there."""
        if type(index) is not int or not 0 <= index <= MAX_POWER_INDEX:
            index = self._power_index
        if self._eirp_dbm is None:
            return None
        if index is None:
            text = "the scan does not say at what power it was sent, so it has no path loss"
            warn(Caution("power_unknown", text, "set tx_power_index in the back end's file"))
            return None
        steps = index - REFERENCE_POWER_INDEX
        return self._eirp_dbm + min(steps, steps / 2)

    def _timed(self, sweep: Sweep, start_bwgd: Any, asked_ns: int) -> Sweep:
        """Routes carry no times, so all take the middle of the scan, if the mesh's clock agrees with ours."""
        now_ns = time.time_ns()
        if type(start_bwgd) is int:
            start_ns = start_bwgd * _BWGD_NS + GPS_EPOCH_NS - int(leap_seconds(now_ns)) * NS_PER_S
            if asked_ns - _CLOCK_SLACK_NS <= start_ns <= now_ns + _CLOCK_SLACK_NS:
                return replace(sweep, utc_ns=start_ns + _DURATIONS_BWGD[self._mode] * _BWGD_NS // 2)
        warn(
            Caution(
                "sweep_untimed",
                "the scan's time does not fit this machine's clock, so it is not joined to positions",
                "set both clocks to UTC",
            )
        )
        return unplaceable(replace(sweep, utc_ns=now_ns))

    def settable(self, tx_beam: int, rx_beam: int) -> tuple[int, int]:
        def instead(book: Codebook, beam: int) -> int:
            low, miss_deg = _nearest_settable(book, beam)
            return low if 0 < miss_deg <= NEAR_DEG else beam

        return instead(self._books["tx_codebook"], tx_beam), instead(self._books["rx_codebook"], rx_beam)

    def set_beams(self, tx_beam: int, rx_beam: int) -> None:
        indices = []
        for node, book, beam in zip(
            (self._tx, self._rx), self._books.values(), (tx_beam, rx_beam), strict=True
        ):
            index, miss_deg = _nearest_settable(book, beam)  # a Puma's beam 64 is its 38
            if miss_deg:
                self._overrides.restore()  # an earlier pair would now point the wrong way
                raise NoLinkError(
                    f"{node.name}: beam {beam} cannot be fixed, as overrides take only 0 to {MAX_BEAM}, so "
                    "the beams are left to the firmware; turn the node until the link lies in that range"
                )
            indices.append(index)
        self._overrides.set(indices)

    def close(self) -> None:
        self._overrides.restore()


def _nearest_settable(book: Codebook, beam: int) -> tuple[int, float]:
    """The nearest beam that an override takes, and how many degrees it points away."""
    if 0 <= beam <= MAX_BEAM:
        return beam, 0.0
    miss_deg = np.hypot(book.azimuth_deg - book.azimuth(beam), book.elevation_deg - book.elevation(beam))
    miss_deg[book.beams > MAX_BEAM] = np.inf
    return int(book.beams[miss_deg.argmin()]), float(miss_deg.min())


def _has_ended(scan: dict[str, Any]) -> bool:
    if "respId" in scan:
        return bool(scan["respId"] > 0)
    return len(scan.get("responses", ())) >= 2  # early releases have no respId
