"""A loopback HTTP server that takes and refuses what Terragraph's REST service does, by its sources.

The types are those of Controller.thrift, the refusals those of ScanApp and ConfigApp, and the range of a beam
that of config_metadata.json. What the service lets pass, though it does damage or nothing, goes into `harm`.
"""

import copy
import gzip
import json
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np

TX_MAC, RX_MAC = "02:00:00:00:00:0a", "02:00:00:00:00:0b"
BEST = (2, 33)
NOISE_DBM = -70.0
PEERS = {"drone": RX_MAC, "ground": TX_MAC}
BITS = {
    "scanType": 32,
    "scanMode": 32,
    "startTime": 64,
    "bwgdLen": 8,
    "txPwrIndex": 16,
    "low": 32,
    "high": 32,
}
BITS |= {"tokenFrom": 32, "tokenTo": 32}
TYPES = dict.fromkeys(("txNode", "node", "overrides"), str) | dict.fromkeys(("apply", "isConcise"), bool)
TYPES |= dict.fromkeys(("rxNodes", "nodes", "beams"), list)


def fits_thrift(request):
    return all(
        type(value) is int and -(2 ** BITS[key]) <= 2 * value < 2 ** BITS[key]
        if key in BITS
        else type(value) is TYPES.get(key) and (key != "beams" or all(map(fits_thrift, value)))
        for key, value in request.items()
    )


def eirp_dbm(index):
    return float(np.interp(index, [0, 21, 31], [19, 40, 45]))


def refused(message):
    return {"success": False, "message": message}


def rev5_deg(beam):
    return 45 * beam / 31 if beam < 32 else -45 * (beam - 31) / 32


def routes(angles_deg, best, peak_snr):
    """Sparse, with every pair twice."""
    for tx in angles_deg:
        for rx in angles_deg:
            snr = peak_snr - sum(
                12 * ((angles_deg[b] - angles_deg[aim]) / 2.8) ** 2
                for b, aim in zip((tx, rx), best, strict=True)
            )
            for packet in range(2) if snr > -10 else ():
                yield {
                    "route": {"tx": tx, "rx": rx},
                    "rssi": snr + NOISE_DBM,
                    "snrEst": snr,
                    "packetIdx": packet,
                }


def merge(into, values):
    for key, value in values.items():
        if isinstance(value, dict):
            merge(into.setdefault(key, {}), value)
        else:
            into[key] = value


class Mesh:
    """`outcomes` lists how the next scans end; `faults` maps a method to its next raw replies."""

    def __init__(self):
        self.token = None
        self.overrides = {}
        self.angles_deg, self.best = {beam: rev5_deg(beam) for beam in range(64)}, BEST
        self.power_index = 21
        self.base = {
            "linkParamsBase": {"fwParams": {"txBeamIndex": -1, "rxBeamIndex": -1}},
            "sysParams": {"managedConfig": True},
        }
        self.outcomes, self.faults = [], {}
        self.requests, self.harm = [], []
        self.scans = {"41": {"responses": {}, "respId": 7, "txNode": "someone else's"}}
        self.pending_polls = 2
        self._polls = {}
        mesh = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = self.rfile.read(int(self.headers["Content-Length"]))
                status, reply = mesh.answer(self.path, self.headers.get("Authorization"), body)
                data = reply if isinstance(reply, bytes) else json.dumps(reply).encode()
                self.send_response(status)
                if len(data) > 500 and "gzip" in self.headers.get("Accept-Encoding", ""):
                    data = gzip.compress(data, 1)
                    self.send_header("Content-Encoding", "gzip")
                self.send_header("Content-Length", str(len(data)))
                self.end_headers()
                self.wfile.write(data)

            def log_message(self, *_):
                pass

        self._server = HTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()

    def close(self):
        self._server.shutdown()
        self._server.server_close()

    def answer(self, path, authorization, body):
        method = path.removeprefix("/api/v2/")
        if self.token and authorization != f"Bearer {self.token}":
            return 403 if authorization else 401, b""
        if not body or not hasattr(self, f"do_{method}"):
            return 400, b""
        self.requests.append((method, json.loads(body)))
        if self.faults.get(method):
            return self.faults[method].pop(0)
        if not fits_thrift(json.loads(body)):
            return 503, b""
        try:
            return 200, getattr(self, f"do_{method}")(**json.loads(body))
        except TypeError:
            return 503, b""

    def do_startScan(
        self,
        scanType,
        startTime,
        scanMode=None,
        txNode=None,
        rxNodes=None,
        beams=None,
        apply=False,
        bwgdLen=None,
        txPwrIndex=255,
    ):
        harms = {
            "crashed the controller": scanMode not in (1, 2, 3, 4),
            "scanned the whole network": not txNode or not rxNodes,
            "let the firmware choose": apply,
            "gave the firmware no length": scanMode in (3, 4) and bwgdLen is None,
            "gave the firmware no beams": scanMode == 3 and not beams,
            "overflowed the firmware's beam": any(ends["high"] > 127 for ends in beams or ()),
            "asked for no known power": txPwrIndex not in (*range(32), 255),
            "left no time to tell the nodes": startTime < time.time() + 5,
        }
        self.harm += [text for text, done in harms.items() if done]
        if scanType not in (1, 2) or (txNode, rxNodes) != (TX_MAC, [RX_MAC]):
            return refused("no such link or scan")
        if beams is not None and (
            len(beams) != 2 or not all(0 <= b["low"] <= b["high"] <= 255 for b in beams)
        ):
            return refused("bad beams")
        if bwgdLen not in (None, 2, 4, 8, 16, 32, 64):
            return refused("bad bwgdLen")
        index = self.power_index if txPwrIndex == 255 else txPwrIndex
        token = str(42 + len(self._polls))
        self._polls[token] = self.pending_polls
        bwgd = round((time.time() - 315964800 + 18) / 0.0256)
        responses = {txNode: {"status": 0, "txPwrIndex": index, "routeInfoList": []}}
        heard = routes(self.angles_deg, self.best, 20 + eirp_dbm(index) - eirp_dbm(21))
        responses[RX_MAC] = {"status": 0, "routeInfoList": list(heard)}
        self.scans[token] = {"responses": responses, "txNode": txNode, "startBwgdIdx": bwgd, "respId": 8}
        merge(self.scans[token], self.outcomes.pop(0) if self.outcomes else {})
        return {"success": True, "message": "Scan started", "token": int(token)}

    def do_getScanStatus(self, isConcise, tokenFrom, tokenTo=None):
        token = str(tokenFrom)
        if token not in self.scans:
            return {"scans": {}}
        self._polls[token] -= 1
        pending = {"responses": {}, "respId": 0, "nResponsesWaiting": 2}
        return {"scans": {token: pending if self._polls[token] >= 0 or isConcise else self.scans[token]}}

    def do_resetScanStatus(self):
        self.harm.append("reset the scans of others")
        return {"success": True}

    def do_getNodeOverridesConfig(self, nodes):
        return {
            "overrides": json.dumps({node: self.overrides[node] for node in nodes if node in self.overrides})
        }

    def do_getNodeConfig(self, node):
        if node not in PEERS:
            return refused("no such node")
        config = copy.deepcopy(self.base)
        merge(config, self.overrides.get(node, {}))
        return {"config": json.dumps(config)}

    def do_modifyNodeOverridesConfig(self, overrides):
        for node, config in json.loads(overrides).items():
            if node not in PEERS:
                return refused("no such node")
            for field, beam in config["linkParamsOverride"][PEERS[node]]["fwParams"].items():
                if (
                    field not in ("txBeamIndex", "rxBeamIndex")
                    or type(beam) is not int
                    or not -1 <= beam <= 63
                ):
                    self.harm.append(f"broke the schema with {field} {beam}")
                    return refused("not an allowed value")
        merge(self.overrides, json.loads(overrides))
        return {"success": True, "message": "Successfully set node config"}

    def beams(self):
        def index(node, peer, field):
            links = self.overrides.get(node, {}).get("linkParamsOverride", {})
            return (
                links.get(peer, {})
                .get("fwParams", {})
                .get(field, self.base["linkParamsBase"]["fwParams"][field])
            )

        return index("drone", RX_MAC, "txBeamIndex"), index("ground", TX_MAC, "rxBeamIndex")
