"""The two things a capture can start from. After them, the flowgraph is the same."""

from dataclasses import dataclass, replace
from typing import Any

from skysounder.analysis.judging import Origin
from skysounder.blocks._runtime.relays import receiver_relay
from skysounder.blocks.sigmf_source import sigmf_source
from skysounder.hardware.receiving import OpenReceiver
from skysounder.recording import Recording, Setup

_CREDITS = ("core:author", "core:geolocation", "core:hw", "core:license")


@dataclass(frozen=True)
class CaptureSource:
    """A source block, and what the new recording says of it. ``details`` are the writer's keywords."""

    block: Any
    name: str
    sample_rate_hz: float
    channels: int
    details: dict[str, Any]
    fields: dict[str, Any]
    setup: Recording | Setup
    origin: Origin

    @property
    def radio(self) -> OpenReceiver | None:
        return None if self.recording else self.block.receiver

    @property
    def frequency_hz(self) -> float | None:
        return self.recording.frequency_hz if self.recording else self.details["frequency_hz"]

    @property
    def recording(self) -> Recording | None:
        return self.setup if isinstance(self.setup, Recording) else None


def from_radio(receiver: OpenReceiver) -> CaptureSource:
    """Record a radio that is open."""
    settings, facts = receiver.settings, receiver.facts
    hardware = (
        "USRP " * (facts.driver == "uhd") + str(facts.model) + f", serial {facts.serial}" * bool(facts.serial)
    )
    return CaptureSource(
        receiver_relay(receiver),
        name=receiver.job.name,
        sample_rate_hz=settings.sample_rate_hz,
        channels=settings.channels,
        details={"frequency_hz": settings.frequency_hz},
        fields={"radio": facts, "core:hw": hardware},
        setup=replace(Setup.of_radio(vars(facts), settings.channels), sample_rate_hz=settings.sample_rate_hz),
        origin=Origin(dc_in_band=False),
    )


def from_recording(recording: Recording, realtime: bool, limit: int | None) -> CaptureSource:
    """Replay a recording. The copy keeps its credit, its radio's settings and its mark as simulated."""
    fields = {name: value for name in _CREDITS if (value := recording.metadata["global"].get(name))}
    if not isinstance(fields.get("core:geolocation"), dict):
        fields.pop("core:geolocation", None)  # other tools' spellings would make the copy invalid
    setup, radio = Setup.of(recording), recording.fields.get("radio")
    if isinstance(radio, dict):
        # A file that is one channel of a collection becomes channel 0 of the copy.
        fields["radio"] = radio if not setup.first_channel else {"frequency_hz": setup.frequency_hz}
    if isinstance(front_end := recording.fields.get("front_end"), dict):
        # A wrong clock holds for the copy too. The levels may come from a part that is cut off.
        fields["front_end"] = {name: front_end.get(name) for name in ("rate_ratio", "clock_ok")}
    if isinstance(bursts := recording.fields.get("bursts"), dict):
        fields["bursts"] = bursts
    return CaptureSource(
        sigmf_source(recording, realtime=realtime, duration_s=limit and limit / recording.sample_rate_hz),
        name=recording.path.name,
        sample_rate_hz=recording.sample_rate_hz,
        channels=recording.channels,
        details={
            "description": recording.description,
            "simulated": recording.simulated,
            "truth": recording.truth,
        },
        fields={**fields, "replay_of": recording.path.name},
        setup=recording,
        origin=Origin.of(recording, range(limit or recording.samples)),
    )
