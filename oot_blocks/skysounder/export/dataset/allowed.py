"""What a data set keeps of a recording's metadata. Whatever is not named here stays behind."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any

from skysounder.dsp import FLAG_MEANINGS
from skysounder.errors import InputError
from skysounder.export.dataset.credit import ADDRESS
from skysounder.recording import Annotation, Calibration, Recording, Setup, stored_calibration
from skysounder.recording.calibration import TABLES
from skysounder.recording.metadata import text
from skysounder.recording.model import NAMESPACE, TIME_UNCERTAIN
from skysounder.recording.sounding import FIELD, stored_waveform, waveform_field

_REWRITTEN = ("format", "channel", "state", "samples")
# Of these, only numbers and truth values pass.
_NUMBERS = {
    "radio": (
        *("frequency_hz", "lo_hz", "radio_rate_hz", "bandwidths_hz", "master_clock_hz", "gains_db", "agc"),
        *("dc_tracking", "iq_tracking", "lo_locked", "gps_locked", "timestamps"),
    ),
    "front_end": ("peak_dbfs", "dc_dbfs", "clipped", "rate_ratio", "clock_ok"),
    "bursts": ("interval_s", "samples"),
}
_FAILED_ENDINGS = ("stalled", "driver_failed")
_LABELS = (*FLAG_MEANINGS, TIME_UNCERTAIN)
# Such as RX2, TX/RX, LNAW and A:1, which a calibration must match.
_PORT_WORD = re.compile(r"[A-Z]:(\d|[A-Z]{1,2})|(TX/)?(T?RX|TX|LNA)[A-Z]?_?\d?|[A-C]")


def own_credit(recording: Recording) -> dict[str, str]:
    """The author and the licence that it states. SigMF takes only an address for the second."""
    author, licence = (text(recording.metadata["global"], key) for key in ("core:author", "core:license"))
    found = {"core:author": author, "core:license": licence if ADDRESS.fullmatch(licence) else ""}
    return {key: value for key, value in found.items() if value.strip()}


def open_fields(recording: Recording) -> dict[str, Any]:
    """Our own extension, and the core's descriptions where they are valid."""
    stated = recording.metadata["global"]
    fields: dict[str, Any] = {
        key: text(stated, key) for key in ("core:description", "core:hw") if stated.get(key)
    }
    place = stated.get("core:geolocation")
    place = place.get("coordinates") if isinstance(place, dict) else None
    if isinstance(place, list) and len(place) in (2, 3) and all(type(x) in (int, float) for x in place):
        fields["core:geolocation"] = {"type": "Point", "coordinates": place}
    ours = {f"{NAMESPACE}:{key}": value for key, value in recording.fields.items() if key not in _REWRITTEN}
    return fields | own_credit(recording) | ours


def _is_numeric(value: Any) -> bool:
    return all(isinstance(x, int | float | None) for x in (value if isinstance(value, list) else [value]))


class Disguise:
    """Gives each serial number one other name throughout, so that the calibrations still match."""

    def __init__(self) -> None:
        self._serials: dict[str, str] = {}
        self._ports: dict[str, str] = {}

    def serial(self, serial: str | None) -> str | None:
        return serial and self._serials.setdefault(serial.upper(), f"radio-{len(self._serials) + 1}")

    def _port(self, port: Any) -> str:
        return " ".join(
            word
            if _PORT_WORD.fullmatch(word)
            else self._ports.setdefault(word, f"PORT{len(self._ports) + 1}")
            for word in str(port).upper().split()
        )

    def calibration(self, calibration: Calibration) -> Calibration:
        tables: dict[str, Any] = {
            table: tuple(
                replace(
                    p, serial=self.serial(p.serial), port=p.port and self._port(p.port), measured_utc=None
                )
                for p in getattr(calibration, table)
            )
            for table in TABLES
        }
        return replace(calibration, **tables)

    def fields(self, recording: Recording) -> dict[str, Any]:
        """In place of `open_fields`: only what a measurement depends on, and no free text."""
        stated = recording.fields
        fields: dict[str, Any] = {
            name: {key: own[key] for key in keys if key in own and _is_numeric(own[key])}
            for name, keys in _NUMBERS.items()
            if isinstance(own := stated.get(name), dict)
        }
        if "radio" in fields:
            radio = stated["radio"]
            named = {
                "serial": self.serial(Setup.of(recording).serial),
                "antennas": isinstance(radio.get("antennas"), list)
                and list(map(self._port, radio["antennas"])),
                "subdev": self._port(radio.get("subdev") or ""),
            }
            fields["radio"] |= {key: value for key, value in named.items() if value}
        fields["simulated"] = recording.simulated
        if stated.get("ended") in _FAILED_ENDINGS:
            fields["ended"] = stated["ended"]
        if stated.get("joined"):
            fields["joined"] = [f"channel {channel}" for channel in range(recording.channels)]
        # One that cannot be read was overruled, or there would be no results.
        with suppress(InputError):
            fields |= {FIELD: waveform_field(*sequence)} if (sequence := stored_waveform(recording)) else {}
        with suppress(InputError):
            if calibration := stored_calibration(recording):
                fields["calibration"] = self.calibration(calibration).document()
        return {f"{NAMESPACE}:{key}": value for key, value in fields.items()}

    @staticmethod
    def annotations(annotations: Iterable[Annotation]) -> list[Annotation]:
        """The flags, without their comments."""
        return [replace(note, comment="") for note in annotations if note.label in _LABELS]
