"""Import paths of earlier releases, each leading to the module that now does that job."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

# Both sides count from ``skysounder.``. A package takes its modules along.
FORWARDS = {
    "beams.backends": "control.backends",
    "blocks.backlog": "blocks._runtime.backlog",
    "blocks.base": "blocks._runtime.base",
    "blocks.bridge": "blocks",
    "blocks.channel": "blocks.rician_channel",
    "blocks.clock": "blocks._runtime.stream_clock",
    "blocks.csv_rows": "blocks.csv_sink",
    "blocks.downconverter": "hardware.downconverter",
    "blocks.flag_runs": "blocks._runtime.flag_runs",
    "blocks.hierarchy": "blocks._runtime.hierarchy",
    "blocks.link_models": "blocks",
    "blocks.messages": "blocks._runtime.messages",
    "blocks.pacing": "blocks._runtime.pacing",
    "blocks.player": "blocks.sigmf_source",
    "blocks.recorder": "blocks.sigmf_sink",
    "blocks.scrolling": "blocks.recent_values",
    "blocks.senders": "blocks._runtime.senders",
    "blocks.sounding": "blocks.metrics",
    "blocks.tagger": "blocks.bridge_tagger",
    "blocks.tags": "blocks._runtime.tags",
    "blocks.window_streams": "blocks",
    "bridge.budget": "bridge.rate_limit",
    "bridge.placement": "bridge.message_timing",
    "campaign.changes": "campaign.level_regression",
    "campaign.clock": "campaign.clock_search",
    "campaign.placement": "campaign.link_ends",
    "campaign.timeline": "campaign.level_series",
    "control.bodies": "beams.message_bodies",
    "control.changes": "control.triggers",
    "control.feeds": "control.position_feeds",
    "control.forecast": "beams.forecast",
    "control.journal": "control.logbook",
    "diagnostics": "analysis.diagnostics",
    "loss_file": "beams.loss_file",
    "models._checks": "checks",
    "pattern_file": "beams.pattern_file",
    "radio.config": "hardware.settings_file",
    "radio.control": "radio.run_control",
    "radio.device": "hardware.device",
    "radio.driver": "hardware.driver",
    "radio.feeds": "radio.sources",
    "radio.levels": "hardware.levels",
    "radio.plan": "hardware.plan",
    "radio.probing": "hardware.probing",
    "radio.retiming": "hardware.retiming",
    "radio.sensors": "hardware.sensors",
    "radio.settings": "hardware.settings",
    "radio.timing": "hardware.timing",
    "radio.watch": "hardware.watch",
    "recording.timeline": "recording.segments",
    "results": "analysis.results",
}
_PREFIX = "skysounder."


def _present_name(name: str) -> str | None:
    if name.startswith(_PREFIX):
        for old, new in FORWARDS.items():
            if f"{name}.".startswith(f"{_PREFIX}{old}."):
                return _PREFIX + new + name[len(_PREFIX + old) :]
    return None


class _Forwarder:
    """Makes an old name import the very same module, so that classes and pickles stay interchangeable."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        present = _present_name(name)
        return None if present is None else ModuleSpec(name, self, loader_state=present)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__ is not None
        sys.modules[module.__name__] = importlib.import_module(module.__spec__.loader_state)


def install() -> None:
    """It goes first, or a moved package's modules would be loaded a second time under their old names."""
    sys.meta_path.insert(0, _Forwarder())
