"""The monitor's screen, which fits 80 by 24, and its one-line form for a pipe."""

import time
from collections.abc import Iterable

from rich.console import Group, RenderableType
from rich.panel import Panel
from rich.table import Table
from rich.text import Text

from skysounder.bridge.messages import SILENCE_S
from skysounder_apps.terminal import number, printable
from skysounder_apps.terminal.monitor_state import MonitorState

_BARS = "▁▂▃▄▅▆▇█"
_TREND_CELLS = 32
_LEAST_SPAN_DB = 10.0
_PEER_STYLES = {"alive": "green", "waiting": "yellow", "closed": "yellow"}
_PEER_HINTS = {"waiting": "nothing heard yet", "refused": "refused: check --keys", "silent": "SILENT"}


def _text(value: object, style: str = "") -> Text:
    """A peer's text stays text: no markup, and no control characters."""
    return Text(printable(value), style=style, no_wrap=True, overflow="ellipsis")


def _figure(state: MonitorState, kind: str, name: str, decimals: int = 1) -> str:
    value = state.value(kind, name)
    return f"{value:.1e}" if value and abs(value) >= 1e9 else number(value, decimals)


def trend(levels_db: Iterable[float | None]) -> str:
    """Recent levels as bars, newest on the right. The scale spans at least 10 dB, so noise looks flat."""
    levels = list(levels_db)
    step = max(-(-len(levels) // _TREND_CELLS), 1)
    groups = ([v for v in levels[i : i + step] if v is not None] for i in range(0, len(levels), step))
    means = [sum(group) / len(group) if group else None for group in groups]
    known = [mean for mean in means if mean is not None] or [0.0]
    span = max(max(known) - min(known), _LEAST_SPAN_DB)
    low = (max(known) + min(known) - span) / 2
    top = len(_BARS) - 1
    return "".join(
        " " if m is None else _BARS[min(max(round((m - low) / span * top), 0), top)] for m in means
    )


def _panel(title: str, age_s: float | None, *rows: RenderableType, simulated: bool = False) -> Panel:
    stale = age_s is not None and age_s > SILENCE_S
    age = "no data yet" if age_s is None else f"{'STALE, ' if stale else ''}updated {age_s:.1f} s ago"
    heading = Text.assemble((title, "bold"), ", simulated" if simulated else "", f" ({age})")
    return Panel(
        Group(*rows),
        title=heading,
        title_align="left",
        border_style="red" if stale else "yellow" if age_s is None else "blue",
    )


def _table(*headers: str) -> Table:
    table = Table(box=None, pad_edge=False, header_style="dim")
    for index, header in enumerate(headers):
        table.add_column(header, justify="right" if index else "left", no_wrap=True)
    return table


def _tone(state: MonitorState) -> Panel:
    unit = "dBm" if state.value("metrics", "rss_dbm_0") is not None else "dBFS"
    own = {"paths": "paths", "spread ns": "delay_spread_ns"} if state.is_sequence else {"tone Hz": "tone_hz"}
    table = _table("ch", f"RSS {unit}", "SNR dB", "K dB", *own)
    table.add_column("RSS trend", no_wrap=True, style="cyan")
    for i in state.channels():
        cells = [
            _figure(state, "metrics", f"{name}_{i}") for name in (f"rss_{unit.lower()}", "snr_db", "k_db")
        ]
        cells += [_figure(state, "metrics", f"{name}_{i}", 0) for name in own.values()]
        table.add_row(str(i), *cells, trend(state.history[i]))
    pair = f"XPD {_figure(state, 'metrics', 'xpd_db')} dB   correlation {_figure(state, 'metrics', 'rho', 2)}"
    flags = _text(" ".join(state.flags()), "bold red") if state.flags() else _text("none")
    gaps, samples, windows = (number(count, 0) for count in state.drops.values())
    drops = f"drops: {gaps} gaps, {samples} samples lost, {windows} windows not measured"
    faults = list(state.drops.values())[: 2 if state.is_sequence else 3]  # only some snapshots are measured
    return _panel(
        "Sequence" if state.is_sequence else "Tone",
        state.age_s("metrics"),
        table,
        Text.assemble(pair, "   flags: ", flags, no_wrap=True, overflow="ellipsis"),
        _text(drops, "bold red" if any(faults) else ""),
        *[_text(f"cautions: {' '.join(state.caution_codes())}", "bold yellow")] * bool(state.cautions),
        simulated=state.tone_simulated,
    )


def _pair(state: MonitorState) -> str:
    return ", ".join(
        f"{end} {_figure(state, 'beam', f'{end}_beam', 0)} ({_figure(state, 'beam', f'{end}_deg')} deg)"
        for end in ("tx", "rx")
    )


def _link(state: MonitorState) -> Panel:
    beam = state.latest["beam"]
    choice = f"beams: {_pair(state)}"
    if beam:
        choice += (
            f"   sweep {beam.get('sweep_id', '-')}, {beam.get('method', '-')}, {beam.get('reason', '-')}"
        )
    moving = beam.get("method") == "track" or beam.get("reason") == "moved"
    table = _table("", "measured", "if held" if moving else "predicted", "model's range")
    table.add_row(
        "loss dB",
        *(_figure(state, "link", f"{which}_loss_db") for which in ("measured", "predicted")),
        " to ".join(_figure(state, "link", f"predicted_{edge}_loss_db") for edge in ("low", "high")),
    )
    rates = (_figure(state, "link", f"{which}_rate_mbps", 0) for which in ("measured", "predicted"))
    table.add_row("rate Mb/s", *rates)
    sigmas = " ".join(_figure(state, "link", f"sigma_{axis}_m", 2) for axis in "xyz")
    hover = f"{_figure(state, 'link', 'distance_m')} m apart   hover deviation x y z: {sigmas} m"
    if source := state.latest["link"].get("hover"):
        hover += f" ({source})"
    ages = [age for age in (state.age_s("link"), state.age_s("beam")) if age is not None]
    rows = (_text(choice), table, _text(hover))
    return _panel("60 GHz link", min(ages, default=None), *rows, simulated=state.link_simulated)


def _bridge(state: MonitorState) -> list[Text]:
    lines = [
        Text.assemble(
            _text(f" {peer.role or 'publisher':<11}{peer.endpoint}  "),
            (_PEER_HINTS.get(peer.state, peer.state), _PEER_STYLES.get(peer.state, "bold red")),
        )
        for peer in state.subscriber.peers
    ]
    counts = state.subscriber.counts()
    faults = any(count for name, count in counts.items() if name != "received")
    tally = ", ".join(f"{count} {name.replace('_', ' ')}" for name, count in counts.items())
    lines.append(_text(f" messages: {tally}", "yellow" if faults else "dim"))
    return lines + [_text(f" {time.monotonic() - at_s:4.0f} s ago  {text}") for at_s, text in state.events]


def screen(state: MonitorState) -> RenderableType:
    """The whole view."""
    return Group(_tone(state), _link(state), *_bridge(state))


def status_line(state: MonitorState) -> str:
    """The same in one line."""
    if not any(state.latest.values()):
        return "; ".join(f"{p.endpoint}: {_PEER_HINTS.get(p.state, p.state)}" for p in state.subscriber.peers)

    def each(name: str) -> str:
        return "/".join(_figure(state, "metrics", f"{name}_{i}") for i in state.channels()) or "-"

    def both(name: str, decimals: int) -> str:
        measured, predicted = (
            _figure(state, "link", f"{w}_{name}", decimals) for w in ("measured", "predicted")
        )
        return f"{measured} (model {predicted})"

    counts = state.subscriber.counts()
    cautions = f"  cautions {'|'.join(state.caution_codes())}" if state.cautions else ""
    mark = "  (simulated)" if state.tone_simulated or state.link_simulated else ""
    spread = f"spread {each('delay_spread_ns')} ns  " * state.is_sequence
    return (
        f"{spread}RSS {each('rss_dbfs')} dBFS  SNR {each('snr_db')} dB  K {each('k_db')} dB  "
        f"XPD {_figure(state, 'metrics', 'xpd_db')} dB  rho {_figure(state, 'metrics', 'rho', 2)}  "
        f"flags {'|'.join(state.flags()) or 'none'}  drops {number(state.drops['lost_samples'], 0)} samples, "
        f"{counts['lost']} messages  age {number(state.age_s('metrics'), 1)} s | {_pair(state)}  "
        f"loss {both('loss_db', 1)} dB  rate {both('rate_mbps', 0)} Mb/s  "
        f"age {number(state.age_s('link'), 1)} s{cautions}{mark}"
    )
