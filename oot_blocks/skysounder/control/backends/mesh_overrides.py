"""Beam indices in the mesh's node overrides, and putting back what was there."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from skysounder.cautions import Caution, warn
from skysounder.control.backends.rest import RestClient
from skysounder.errors import DeviceError, InputError
from skysounder.formats import check_format
from skysounder.tables import read_text
from skysounder.writing import to_json, write_atomically

STATE_FORMAT = "skysounder-mesh-overrides/1"
MAX_STATE_BYTES = 65_536
AUTOMATIC = -1
"""Leaves the beam to the firmware. It is the default of recent releases only."""
MAX_BEAM = 63
"""The highest index that the configuration's schema takes."""
_UNREADABLE = (AttributeError, KeyError, TypeError, ValueError, OverflowError, RecursionError)


class Override(NamedTuple):
    """Where one beam index lives: ``<node>.linkParamsOverride.<peer_mac>.fwParams.<field>``."""

    node: str
    peer_mac: str
    field: str


class BeamOverrides:
    """The earlier values are on the disk before any is changed, and that file goes once they are back."""

    def __init__(self, client: RestClient, places: Sequence[Override], state: Path) -> None:
        self._client, self._places, self._state = client, list(places), state
        self._earlier = self._read_state() if state.exists() else None

    def set(self, beams: Sequence[int]) -> None:
        if self._earlier is None:
            earlier = self._fetch()
            rows = [
                {**place._asdict(), "value": value}
                for place, value in zip(self._places, earlier, strict=True)
            ]
            self._state.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(self._state, to_json({"format": STATE_FORMAT, "overrides": rows}), sync=True)
            self._earlier = earlier
        self._send(beams)

    def restore(self) -> None:
        if self._earlier is None:
            return
        try:
            self._send(self._earlier)
        except DeviceError as error:
            raise DeviceError(
                f"{self._state}: these overrides could not be put back, so the beams are still fixed; "
                f"run the controller on this folder again ({error})"
            ) from None
        self._state.unlink(missing_ok=True)
        self._earlier = None

    def _send(self, beams: Sequence[int]) -> None:
        nodes: dict[str, Any] = {}
        for place, beam in zip(self._places, beams, strict=True):
            links = nodes.setdefault(place.node, {"linkParamsOverride": {}})["linkParamsOverride"]
            links[place.peer_mac] = {"fwParams": {place.field: beam}}
        self._client.call("modifyNodeOverridesConfig", {"overrides": json.dumps(nodes)})

    def _fetch(self) -> list[int]:
        """An override can be changed but not deleted, so where there is none we keep what is in force."""
        method = "getNodeOverridesConfig"
        reply = self._client.call(method, {"nodes": [place.node for place in self._places]})
        try:
            nodes = json.loads(reply["overrides"] or "{}")
            own = [_index_in(_link_of(nodes.get(place.node, {}), place), place) for place in self._places]
        except _UNREADABLE:
            cause = "the overrides cannot be read, so they were left alone; check the service's release"
            raise self._client.error(method, cause) from None
        return [self._in_force(place, beam) for place, beam in zip(self._places, own, strict=True)]

    def _in_force(self, place: Override, own: int | None) -> int:
        """From the node's whole configuration, which has the release's and the network's layers too."""
        try:
            config = json.loads(self._client.call("getNodeConfig", {"node": place.node})["config"])
            layers = [_link_of(config, place), config.get("linkParamsBase"), config.get("radioParamsBase")]
            beams = [own, *(_index_in(layer or {}, place) for layer in layers)]
            managed = config.get("sysParams", {}).get("managedConfig")
        except (DeviceError, *_UNREADABLE):
            beams, managed = [own], None
            if own is None:
                text = f"{place.node}: its configuration cannot be read, so {place.field} will be left at -1"
                warn(Caution("default_assumed", text, "check that this is the node's default"))
        if managed is False:
            text = f"{place.node}: is not managed, so the mesh will not send it the beams that we fix"
            warn(Caution("node_unmanaged", text, "set sysParams.managedConfig to true"))
        return next((beam for beam in beams if beam is not None), AUTOMATIC)

    def _read_state(self) -> list[int]:
        text = read_text(self._state, max_bytes=MAX_STATE_BYTES)
        try:
            document = json.loads(text)
            check_format(document["format"], STATE_FORMAT, self._state)
            places = [Override(*(row[name] for name in Override._fields)) for row in document["overrides"]]
            values = [int(row["value"]) for row in document["overrides"]]
        except InputError:
            raise
        except (KeyError, TypeError, ValueError, OverflowError, RecursionError):
            raise InputError(
                f"{self._state}: is damaged; check the nodes' overrides, then delete it"
            ) from None
        if places != self._places:
            raise InputError(
                f"{self._state}: holds overrides of another link that were never put back; "
                "run the controller once with that link's settings, or give another --out"
            )
        return values


def _link_of(node: Any, place: Override) -> Any:
    links = node.get("linkParamsOverride", {})
    return {mac.lower(): entry for mac, entry in links.items()}.get(place.peer_mac, {})


def _index_in(layer: Any, place: Override) -> int | None:
    beam = layer.get("fwParams", {}).get(place.field)
    return None if beam is None else int(beam)
