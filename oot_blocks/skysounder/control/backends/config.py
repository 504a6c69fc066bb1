"""Builds a back end from its settings file."""

import os
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from skysounder.beams.codebooks import Codebook
from skysounder.beams.sweep_file import read_sweeps
from skysounder.control.backends import own
from skysounder.control.backends.base import Backend
from skysounder.control.backends.mesh import (
    MAX_POWER_INDEX,
    SCAN_MODES,
    SCAN_TIMEOUT_S,
    SCAN_TYPES,
    MeshBackend,
    Node,
)
from skysounder.control.backends.replay import ReplayBackend
from skysounder.control.backends.rest import DEFAULT_URL, RestClient
from skysounder.control.backends.simulator import SimulatorBackend
from skysounder.control.backends.sounder import SounderBackend
from skysounder.errors import InputError
from skysounder.formats import check_format
from skysounder.models.hover_loss import HoverLink
from skysounder.tables import Section, read_text, read_yaml

BACKEND_FORMAT = "skysounder-backend/1"
SIMULATED_LATENCY_S = 0.1
MAX_TOKEN_BYTES = 16_384
_COMMON = ("format", "backend", "noise_dbm")


@dataclass(frozen=True, kw_only=True)
class BackendOptions:
    """What a back end takes from the command line. ``link`` is the simulator's truth."""

    out: Path
    link: HoverLink
    codebook: Codebook | None = None
    rx_codebook: Codebook | None = None
    sweeps: Sequence[Path] = ()
    date_order: str | None = None
    seed: int = 0
    clock: Callable[[], int] = time.time_ns


def _given(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def _levels(section: Section, *names: str) -> dict[str, Any]:
    return _given(**{name: section.number(name, None, at_least=-200, at_most=100) for name in names})


def _simulator(section: Section, setup: BackendOptions) -> Backend:
    section.only(
        *_COMMON,
        "eirp_dbm",
        "offsets_deg",
        "mismatch",
        "range_deg",
        "time_constant_s",
        "smooth",
        "turns",
        "angle_sign",
    )
    offsets_deg = section.numbers("offsets_deg", None)
    if offsets_deg is not None and (len(offsets_deg) != 2 or max(map(abs, offsets_deg)) > 90):
        raise section.error(
            "offsets_deg", "is not two angles within 90 degrees; give [transmitter, receiver]"
        )
    turns = [
        (turn.only("at_s", "deg").number("at_s", at_least=0), turn.number("deg", at_least=-45, at_most=45))
        for turn in section.sections("turns", [])
    ]
    options = _given(
        offsets_deg=offsets_deg,
        mismatch=section.flag("mismatch", None),
        range_deg=section.number("range_deg", None, at_least=0, at_most=90),
        time_constant_s=section.number("time_constant_s", None, at_least=0.01, at_most=1e4),
        smooth=section.flag("smooth", True),
        angle_sign=section.integer("angle_sign", None),
        codebook=setup.codebook,
        latency_s=SIMULATED_LATENCY_S,
        clock=setup.clock,
    )
    return SimulatorBackend(
        setup.link, turns=turns, seed=setup.seed, **options, **_levels(section, "eirp_dbm", "noise_dbm")
    )


def _replay(section: Section, setup: BackendOptions) -> Backend:
    section.only(*_COMMON)
    if not setup.sweeps:
        raise InputError("the replay back end has nothing to replay; give --sweeps FILE.csv")
    options: dict[str, Any] = {
        name: getattr(setup, name) for name in ("codebook", "rx_codebook", "date_order")
    }
    sweeps = [sweep for path in setup.sweeps for sweep in read_sweeps(path, **options)]
    return ReplayBackend(sweeps, **_levels(section, "noise_dbm"))


def _command(section: Section, key: str) -> list[str]:
    if isinstance(section.raw(key), str):
        raise section.error(key, "is one string, and no shell runs it; give a list like [program, argument]")
    if isinstance(section.raw(key), list) and any(isinstance(word, dict) for word in section.raw(key)):
        raise section.error(key, 'has a placeholder without quotes; write it like "{csv}"')
    return section.texts(key)


def _sounder(section: Section, setup: BackendOptions) -> Backend:
    section.only(*_COMMON, "sweep", "set_beams", "measure", "csv", "timeout_s", "eirp_dbm")
    return SounderBackend(
        _command(section, "sweep"),
        _command(section, "set_beams"),
        measure=_command(section, "measure") if "measure" in section else (),
        keep=setup.out / "sounder",
        folder=Path(section.source).resolve().parent,
        csv=section.path("csv", None),
        timeout_s=section.number("timeout_s", 60.0, above=0, at_most=3600),
        codebook=setup.codebook,
        rx_codebook=setup.rx_codebook,
        **_levels(section, "eirp_dbm", "noise_dbm"),
    )


def _node(section: Section) -> Node:
    section.only("name", "mac", "beams")
    beams = section.numbers("beams", None)
    if beams is not None and (len(beams) != 2 or not all(beam.is_integer() for beam in beams)):
        raise section.error("beams", "is not two whole numbers; give [low, high]")
    return Node(section.text("name"), section.text("mac"), beams and (int(beams[0]), int(beams[1])))


def _token(section: Section) -> str | None:
    """From a file or the environment, so that it shows neither in the settings nor in the process list."""
    if "token_file" in section:
        return read_text(section.path("token_file"), max_bytes=MAX_TOKEN_BYTES).strip()
    if "token_env" not in section:
        return None
    if not (token := os.environ.get(section.text("token_env"), "").strip()):
        raise section.error("token_env", "names a variable that is not set; export the token under that name")
    return token


def _mesh(section: Section, setup: BackendOptions) -> Backend:
    section.only(
        *_COMMON,
        "url",
        "token_file",
        "token_env",
        "tx",
        "rx",
        "scan_type",
        "scan_mode",
        "timeout_s",
        "eirp_dbm",
        "tx_power_index",
    )
    if setup.codebook is None:
        raise InputError("mesh radios differ in their beam angles; give --codebook (rev5, puma, or a file)")
    return MeshBackend(
        RestClient(section.text("url", DEFAULT_URL), token=_token(section)),
        _node(section.section("tx")),
        _node(section.section("rx")),
        state=setup.out / "mesh-overrides.json",
        scan_type=section.choice("scan_type", SCAN_TYPES, "pbf"),
        scan_mode=section.choice("scan_mode", SCAN_MODES, "fine"),
        tx_power_index=section.integer("tx_power_index", None, at_least=0, at_most=MAX_POWER_INDEX),
        timeout_s=section.number("timeout_s", SCAN_TIMEOUT_S, above=0, at_most=3600),
        codebook=setup.codebook,
        rx_codebook=setup.rx_codebook,
        **_levels(section, "eirp_dbm", "noise_dbm"),
    )


BUILDERS: dict[str, Callable[[Section, BackendOptions], Backend]] = {
    "simulator": _simulator,
    "replay": _replay,
    "sounder": _sounder,
    "mesh": _mesh,
}


def known_name(what: str, name: object) -> str:
    """``name`` if it is one of ours in any letter case, ``module:Class``, or an installed entry point."""
    if isinstance(name, str) and name.strip().lower() in BUILDERS:
        return name.strip().lower()
    if isinstance(name, str) and own.is_own(name):
        return name
    names = ", ".join([*BUILDERS, *own.installed()])
    raise InputError(f"{what} is {name!r:.60}; give one of {names}, or your own as module:Class")


def build_backend(name: str, section: Section, setup: BackendOptions) -> Backend:
    if name in BUILDERS:
        return BUILDERS[name](section, setup)
    rx_codebook = None if setup.rx_codebook is setup.codebook else setup.rx_codebook
    return own.build(name, section, **_given(codebook=setup.codebook, rx_codebook=rx_codebook))


def read_backend_settings(path: Path | None, name: str | None) -> tuple[str, Section]:
    """The back end's name, from ``name`` or the file, and its settings."""
    if path is None:
        if name in ("sounder", "mesh"):
            raise InputError(
                f"the {name} back end needs its settings; give --config (see examples/{name}.yaml)"
            )
        return name or "simulator", Section({}, "the command line")
    section = read_yaml(path)
    check_format(section.text("format", BACKEND_FORMAT), BACKEND_FORMAT, path)
    named = known_name(f"{path}: backend", section.text("backend", name) if name else section.text("backend"))
    if name and named != name:
        raise section.error("backend", f"is {named}, and the command line asks for {name}; change one")
    return named, section
