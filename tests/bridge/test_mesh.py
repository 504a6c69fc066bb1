import copy
import gzip
import json
import shutil
import time
from contextlib import closing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skysounder.beams import CODEBOOKS
from skysounder.cautions import collecting
from skysounder.control.backends import MeshBackend, Node, RestClient
from skysounder.errors import DeviceError, InputError, SkySounderError
from tests.bridge.mesh_server import BEST, NOISE_DBM, RX_MAC, TX_MAC, Mesh
from tests.bridge.peers import FIXTURES, free_endpoint
from tests.results import rows

TX, RX = Node("drone", TX_MAC), Node("ground", RX_MAC)


@pytest.fixture
def mesh(monkeypatch):
    monkeypatch.setitem(MeshBackend.__init__.__kwdefaults__, "poll_s", 0.001)
    server = Mesh()
    yield server
    server.close()
    assert server.harm == []
    assert "41" in server.scans


@pytest.fixture
def backend(mesh, tmp_path):
    def make(tx=TX, rx=RX, token=None, **options):
        return MeshBackend(
            RestClient(mesh.url, token=token), tx, rx, state=tmp_path / "mesh-overrides.json", **options
        )

    return make


def config(tmp_path, mesh, extra=""):
    path = tmp_path / "mesh.yaml"
    path.write_text(
        f"backend: mesh\nurl: {mesh.url}\ntx: {{name: drone, mac: '{TX_MAC.upper()}'}}\n"
        f"rx: {{name: ground, mac: '{RX_MAC}'}}\n{extra}"
    )
    return "--config", path, "--codebook", "rev5", "--distance-m", 20


def test_the_command_scans_fixes_and_puts_the_overrides_back(mesh, controller, tmp_path, monkeypatch):
    mesh.token = "head.claims.signature"
    monkeypatch.setenv("MESH_TEST_TOKEN", mesh.token)
    mesh.overrides = {
        "drone": {"envParams": {"A": "1"}, "linkParamsOverride": {RX_MAC: {"fwParams": {"txBeamIndex": 9}}}}
    }
    drone = copy.deepcopy(mesh.overrides["drone"])
    asked = time.time()
    outcome = controller(
        *config(tmp_path, mesh, "token_env: MESH_TEST_TOKEN\neirp_dbm: 50"), "--max-sweeps", 1
    )
    last = outcome.json["last"]
    assert (last["tx_beam"], last["rx_beam"]) == BEST
    assert (last["pRx"], last["path_loss"], last["measured_rate_mbps"]) == (-50, 100, 4620)
    (start,) = [body for method, body in mesh.requests if method == "startScan"]
    assert (start["scanType"], start["scanMode"]) == (1, 2) and start["startTime"] >= asked + 5
    fixed, _restored = [json.loads(body["overrides"]) for method, body in mesh.requests if "modify" in method]
    assert fixed == {
        "drone": {"linkParamsOverride": {RX_MAC: {"fwParams": {"txBeamIndex": 2}}}},
        "ground": {"linkParamsOverride": {TX_MAC: {"fwParams": {"rxBeamIndex": 33}}}},
    }
    assert (mesh.beams(), mesh.overrides["drone"]) == ((9, -1), drone)
    written = [path.read_text() for path in (tmp_path / "out").iterdir()]
    assert len(written) == 5 and mesh.token not in "".join([*written, outcome.out, outcome.err])


def test_a_link_that_is_down_and_a_later_fault_are_tried_again(mesh, controller, tmp_path, monkeypatch):
    monkeypatch.setattr("skysounder.control.schedule._LEAST_RETRY_S", 0.01)
    mesh.outcomes = [{"nResponsesWaiting": 1}, {}, {"responses": 3}]
    result = controller(*config(tmp_path, mesh), "--max-sweeps", 4, "--interval-s", 0.01).json
    assert (result["reasons"], result["failures"]) == ({"retry": 2}, 2)
    assert [row["text"] for row in rows(tmp_path / "out" / "events.csv") if "timed out" in row["text"]]
    assert result["last"]["path_loss"] is None
    mesh.outcomes = [{"nResponsesWaiting": 1}]
    never = controller(*config(tmp_path, mesh), "--max-sweeps", 1)
    assert (never.code, never.out) == (2, "") and "timed out" in never.err.splitlines()[-1]


def test_a_scan_is_dated_by_its_gps_index_and_shows_the_noise(mesh, backend):
    radios, before = backend(), time.time()
    sweep = radios.sweep()
    assert before - 0.03 <= sweep.utc_ns[0] / 1e9 - 1.95 / 2 <= time.time() + 0.03
    assert (sweep.displacement_m, radios.noise_dbm) == (None, pytest.approx(NOISE_DBM))
    mesh.outcomes = [{"startBwgdIdx": 1234}]
    assert np.isnan(radios.sweep().displacement_m).all()


@pytest.mark.parametrize(
    ("outcome", "cause"),
    [
        ({"nResponsesWaiting": 1}, "timed out"),
        ({"responses": {RX_MAC: {"status": 5}}}, "status 5 .not associated"),
        ({"responses": {RX_MAC: {"routeInfoList": []}}}, "decoded no pair"),
        ({"responses": {RX_MAC: {"routeInfoList": [{"rssi": 3}]}}}, "not laid out as documented"),
    ],
)
def test_a_scan_that_ends_badly_says_why(mesh, backend, outcome, cause):
    mesh.outcomes = [outcome]
    with pytest.raises(DeviceError, match=cause):
        backend().sweep()


@pytest.mark.parametrize(
    ("reply", "cause"),
    [
        ((200, {"success": False, "message": "Scan is in progress"}), "refused: Scan is in progress"),
        ((400, b""), "HTTP 400: the service does not know"),
        ((503, b""), "HTTP 503: the mesh controller did not answer"),
        ((307, b""), "HTTP 307"),
        ((200, b"<html>"), "not a JSON object"),
        ((200, {"success": True}), "no token"),
        ((200, b" " * 70_000), "over the limit"),
    ],
)
def test_each_refusal_is_one_clear_line(mesh, backend, reply, cause, monkeypatch):
    monkeypatch.setattr("skysounder.control.backends.rest.MAX_REPLY_BYTES", 65_536)
    assert len(gzip.compress(b" " * 70_000)) < 65_536  # so the limit is met only on inflating
    mesh.faults["startScan"] = [reply]
    with pytest.raises(DeviceError, match=cause):
        backend().sweep()


def test_tokens_and_an_absent_service(mesh, backend, controller, tmp_path):
    mesh.token = "good"
    assert "HTTP 401: the service wants a bearer token" in controller(*config(tmp_path, mesh)).err
    with pytest.raises(DeviceError, match="HTTP 403"):
        backend(token="stale").sweep()
    with pytest.raises(DeviceError, match="Connection refused"):
        RestClient(free_endpoint().replace("tcp", "http")).call("getScanStatus", {})


def test_waiting_survives_a_lost_reply_but_not_a_lost_or_endless_scan(mesh, backend):
    mesh.faults["getScanStatus"] = [(503, b"")]
    assert len(backend().sweep()) > 9
    mesh.faults["getScanStatus"] = [(200, {"scans": {}})]
    with pytest.raises(DeviceError, match="is gone"):
        backend().sweep()
    mesh.pending_polls = 10**9
    with pytest.raises(DeviceError, match="still pending"):
        backend(timeout_s=0.02).sweep()
    stopping = backend(timeout_s=10**6)
    stopping.cancelled.set()
    with pytest.raises(DeviceError):
        stopping.sweep()


def test_the_overrides_of_before_a_kill_are_the_ones_put_back(mesh, backend, tmp_path):
    mesh.overrides = {"ground": {"linkParamsOverride": {TX_MAC: {"fwParams": {"rxBeamIndex": 7}}}}}
    backend().set_beams(1, 2)  # and never closed
    with pytest.raises(InputError, match="another link"):
        backend(tx=Node("other", TX_MAC))
    second = backend()
    second.set_beams(3, 4)
    mesh.faults["modifyNodeOverridesConfig"] = [(503, b"")]
    with pytest.raises(DeviceError, match="could not be put back"):
        second.close()
    assert mesh.beams() == (3, 4)
    backend().close()
    assert mesh.beams() == (-1, 7) and not (tmp_path / "mesh-overrides.json").exists()


def test_the_first_state_format_still_opens(mesh, backend, tmp_path):
    shutil.copy(FIXTURES / "mesh-overrides-1" / "mesh-overrides.json", tmp_path)
    backend().close()
    assert mesh.beams() == (9, -1)


def test_nothing_is_sent_without_two_nodes_and_a_valid_mode(mesh, backend):
    for wrong in (
        lambda: Node("drone", ""),
        lambda: Node(" ", TX_MAC),
        lambda: Node("drone", TX_MAC, (0, 200)),
        lambda: backend(rx=TX),
        lambda: backend(scan_mode="auto"),
        lambda: backend(scan_mode="selective"),
        lambda: RestClient("ftp://127.0.0.1"),
        lambda: RestClient(token="two\nlines"),
    ):
        with pytest.raises(InputError):
            wrong()
    backend().close()
    assert mesh.requests == []
    backend(Node("drone", TX_MAC, (0, 5)), Node("ground", RX_MAC, (32, 40)), scan_mode="selective").sweep()
    assert mesh.requests[0][1]["beams"] == [{"low": 0, "high": 5}, {"low": 32, "high": 40}]


@pytest.mark.parametrize("index", [6, 21, 31])
def test_one_channel_has_one_loss_at_any_power(mesh, backend, index):
    mesh.power_index = index
    followed, fixed = (backend(eirp_dbm=50, tx_power_index=asked).sweep() for asked in (None, 12))
    assert (followed.path_loss_db.min(), fixed.path_loss_db.min()) == pytest.approx((100, 100))
    assert fixed.power_dbm.max() == pytest.approx(-59)


def test_a_scan_that_hides_its_power_has_no_loss(mesh, backend):
    mesh.outcomes = [{"responses": {TX_MAC: {"txPwrIndex": 255}}}] * 2
    with collecting() as cautions:
        assert backend(eirp_dbm=50).sweep().path_loss_db is None
    assert [caution.code for caution in cautions] == ["power_unknown"]
    assert backend(eirp_dbm=50, tx_power_index=8).sweep().path_loss_db.min() == pytest.approx(100)


@pytest.mark.parametrize(("mode", "bwgds"), [("coarse", 28), ("relative", 64 + 12)])
def test_a_scan_is_given_its_length_and_dated_by_it(mesh, backend, mode, bwgds):
    sweep = backend(scan_mode=mode).sweep()
    start_s = mesh.scans["42"]["startBwgdIdx"] * 0.0256 + 315964800 - 18
    assert sweep.utc_ns[0] / 1e9 - start_s == pytest.approx(bwgds * 0.0256 / 2, abs=1e-3)


def test_a_default_other_than_automatic_is_the_one_put_back(mesh, backend):
    mesh.base["linkParamsBase"]["fwParams"] = {"txBeamIndex": 5, "rxBeamIndex": 10}
    mesh.base["sysParams"]["managedConfig"] = False
    for faults, left, codes in (
        ([], (5, 10), {"node_unmanaged"}),
        ([(200, {"success": False})] * 2, (-1, -1), {"default_assumed"}),
    ):
        mesh.overrides, mesh.faults["getNodeConfig"] = {}, faults
        with collecting() as cautions, closing(backend()) as radios:
            radios.set_beams(1, 2)
        assert (mesh.beams(), {caution.code for caution in cautions}) == (left, codes)


def test_the_mesh_is_too_slow_to_track(mesh, controller, tmp_path):
    options = (*config(tmp_path, mesh), "--track")
    assert "neither positions nor readings" in controller(*options).refusal
    refusal = controller(*options, "--distance-m", 6, "--position", free_endpoint()).err
    assert "at 0.2 Hz with 5 s of delay" in refusal and mesh.requests == []


def test_a_pumas_upper_beams_give_way_to_a_neighbour_or_to_the_firmware(mesh, controller, backend, tmp_path):
    mesh.angles_deg, mesh.best = {beam: -45 + 0.75 * beam for beam in range(120)}, (64, 50)
    options = (*config(tmp_path, mesh), "--codebook", "puma", "--hover", "rtk", "--max-sweeps", 1)
    result = controller(*options).json
    assert [result["last"][name] for name in ("tx_beam", "rx_beam", "tx_deg")] == [63, 50, 2.25]
    assert "beam_not_settable" in [caution["code"] for caution in result["cautions"]]
    mesh.best = (50, 90)
    never = controller(*options)
    assert never.code == 2 and "ground: beam 90 cannot be fixed" in never.err.splitlines()[-1]
    radios = backend(codebook=CODEBOOKS["puma-61"])
    radios.set_beams(*radios.settable(64, 30))
    assert mesh.beams() == (38, 30)
    with pytest.raises(DeviceError, match="left to the firmware"):
        backend(codebook=CODEBOOKS["puma"]).set_beams(100, 30)
    assert mesh.beams() == (-1, -1)


class Canned(RestClient):
    """Answers with one scan, and opens no socket."""

    def __init__(self, scan):
        super().__init__()
        self._scan = scan

    def call(self, method, request):
        return {"token": 1} if method == "startScan" else {"scans": {"1": self._scan}}


def sweep_of(scan, rx_name, tmp_path):
    rx = Node(rx_name, RX_MAC)
    return MeshBackend(Canned(scan), TX, rx, state=tmp_path / "none.json", poll_s=0, timeout_s=0).sweep()


def test_the_makers_own_examples_are_read(real_data, tmp_path):
    folder = real_data / "terragraph"
    documented = json.loads((folder / "scan_status_docs_example.json").read_text())["scans"]["1"]
    assert sweep_of(documented, "box2", tmp_path).power_dbm.tolist() == [-10.0]
    responses = json.loads((folder / "responses_unit_fixture.json").read_text())
    sweep = sweep_of({"responses": responses}, "node_B", tmp_path)
    assert (sweep.rx_beam.tolist(), sweep.best_db(0, 0) - sweep.best_db(0, 2)) == ([0, 2], 30)
    for scan in json.loads((folder / "scan_status_api_example.json").read_text())["scans"].values():
        with pytest.raises(DeviceError, match="pending"):
            sweep_of(scan, "terra114.f5.tb.a404-if", tmp_path)


ANYTHING = st.recursive(
    st.none() | st.integers() | st.floats() | st.text(max_size=2),
    lambda inner: (
        st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(["tx", "route", "status"]), inner)
    ),
    max_leaves=3,
)


@given(
    st.sampled_from(
        ["respId", "startBwgdIdx", "responses", RX_MAC, "status", "routeInfoList", "route", "rssi", "tx"]
    ),
    ANYTHING,
)
def test_any_field_of_a_scan_may_hold_anything(tmp_path_factory, field, value):
    route = {"route": {"tx": 1, "rx": 2}, "rssi": -50, "snrEst": 20}
    response = {"status": 0, "routeInfoList": [route]}
    scan = {"respId": 1, "startBwgdIdx": 1, "responses": {RX_MAC: response}}
    next(part for part in (scan, scan["responses"], response, route, route["route"]) if field in part)[
        field
    ] = value
    try:
        assert len(sweep_of(scan, "ground", tmp_path_factory.getbasetemp())) >= 1
    except SkySounderError as error:
        assert str(error)
