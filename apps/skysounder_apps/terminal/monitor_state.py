"""What the monitor knows: the latest of each kind of message, and how old it is."""

import time
from collections import deque
from typing import Any

from skysounder.bridge import Message, Subscriber
from skysounder.bridge.messages import finite, flags_of

MONITOR_FORMAT = "skysounder-monitor/1"
MONITORED_TOPICS = ("metrics", "snapshot", "position", "beam", "event", "heartbeat")
MAX_CHANNELS_SHOWN = 8
FLAG_HOLD_S = 3.0
"""A flag on one window would be gone before anyone saw it."""
HISTORY_WINDOWS = 320
_MAX_FLAGS = 32
_EVENTS = 4
_KINDS = ("metrics", "position", "beam", "link")
_DROPS = ("gaps", "lost_samples", "dropped_windows")


def _cautions_of(body: dict[str, Any]) -> list[dict[str, Any]]:
    """Those entries of a ``cautions`` event that are well formed."""
    entries = body.get("cautions")
    return [
        entry
        for entry in (entries[:_MAX_FLAGS] if isinstance(entries, list) else ())
        if isinstance(entry, dict)
        and all(isinstance(entry.get(key), str) for key in ("code", "text", "remedy"))
    ]


class MonitorState:
    """Follows a subscriber. Nothing in a message is trusted to have the right type."""

    def __init__(self, subscriber: Subscriber) -> None:
        self.subscriber = subscriber
        self.latest: dict[str, dict[str, Any]] = {kind: {} for kind in _KINDS}
        self.history: dict[int, deque[float | None]] = {}
        self.events: deque[tuple[float, str]] = deque(maxlen=_EVENTS)
        self.drops: dict[str, float | None] = dict.fromkeys(_DROPS)
        self.tone_simulated = False
        self.cautions: list[dict[str, Any]] = []
        self._heard_s: dict[str, float] = {}
        self._flagged_s: dict[str, float] = {}

    def follow(self, duration_s: float) -> None:
        """Take in messages for this long."""
        deadline_s = time.monotonic() + duration_s
        while (left_s := deadline_s - time.monotonic()) > 0:
            if message := self.subscriber.receive(left_s):
                self.update(message)

    def update(self, message: Message) -> None:
        kind, body, now_s = message.topic, message.body, time.monotonic()
        if kind == "snapshot":
            kind = "metrics"
        if kind == "event" and body.get("kind") == "link":
            kind = "link"
        if kind in _KINDS:
            self.latest[kind], self._heard_s[kind] = body, now_s
        if kind == "metrics":
            self._flagged_s = {name: self._flagged_s[name] for name in self.flags()[:_MAX_FLAGS]}
            self._flagged_s.update((name[:30], now_s) for name in flags_of(body)[:_MAX_FLAGS])
            for channel in self.channels():
                level = finite(body.get(f"rss_dbfs_{channel}"))
                self.history.setdefault(channel, deque(maxlen=HISTORY_WINDOWS)).append(level)
        elif kind == "heartbeat":
            self.drops.update((name, finite(body[name])) for name in _DROPS if name in body)
            if "simulated" in body:
                self.tone_simulated = body["simulated"] is True
        elif kind == "event" and body.get("kind") == "cautions":
            self.cautions = _cautions_of(body)
        elif kind == "event" and body.get("kind") != "prediction":
            self.events.append((now_s, str(body.get("text") or body.get("kind"))[:200]))

    def channels(self) -> list[int]:
        row = self.latest["metrics"]
        return [i for i in range(MAX_CHANNELS_SHOWN) if f"rss_dbfs_{i}" in row or f"k_db_{i}" in row]

    @property
    def is_sequence(self) -> bool:
        return "delay_spread_ns_0" in self.latest["metrics"]

    def flags(self) -> list[str]:
        """The flags of the last few seconds of metrics."""
        since_s = self._heard_s.get("metrics", 0.0) - FLAG_HOLD_S
        return [name for name, at_s in self._flagged_s.items() if at_s >= since_s]

    def caution_codes(self) -> list[str]:
        """What the flowgraph doubts about its whole run so far."""
        return list(dict.fromkeys(entry["code"][:30] for entry in self.cautions))

    @property
    def link_simulated(self) -> bool:
        return any(self.latest[kind].get("simulated") is True for kind in ("beam", "link"))

    def value(self, kind: str, name: str) -> float | None:
        return finite(self.latest[kind].get(name))

    def age_s(self, kind: str) -> float | None:
        """Seconds since the last message of this kind arrived, on this machine's clock."""
        return time.monotonic() - self._heard_s[kind] if kind in self._heard_s else None

    def document(self) -> dict[str, Any]:
        """What ``monitor --json`` prints."""
        return {
            "format": MONITOR_FORMAT,
            **{kind: body or None for kind, body in self.latest.items()},
            "age_s": {kind: self.age_s(kind) for kind in _KINDS},
            "simulated": self.tone_simulated or self.link_simulated,
            "flags": self.flags(),
            "cautions": self.cautions,
            "drops": self.drops,
            "messages": self.subscriber.counts(),
            "peers": [
                {"endpoint": p.endpoint, "role": p.role, "state": p.state} for p in self.subscriber.peers
            ],
        }
