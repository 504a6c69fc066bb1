"""The report of `skysounder controller`."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from skysounder.cautions import Caution
from skysounder.control.scores import RunHistory, is_undecoded, true_losses_db
from skysounder.figures import FigureStyle
from skysounder.utc import NS_PER_S, parse_utc
from skysounder_apps.reports import papers
from skysounder_apps.reports.figures import line_style, new_figure, point_style, thinning_note
from skysounder_apps.reports.page import Report
from skysounder_apps.terminal.controller import score_table

_Rows = Sequence[Mapping[str, Any]]
_LEVELS = (
    *("measured_loss_db", "measured_hover_loss_db", "predicted_loss_db", "predicted_low_loss_db"),
    *("predicted_high_loss_db", "measured_rate_mbps", "predicted_rate_mbps", "tx_deg", "rx_deg"),
)
_MOST_EVENTS = 40


def _column(rows: _Rows, name: str) -> np.ndarray:
    return np.array([row.get(name) for row in rows], dtype=float)


def _seconds(rows: _Rows, start: Mapping[str, Any]) -> np.ndarray:
    times_ns = np.array([parse_utc(row["time_utc"]) for row in (start, *rows)])
    return (times_ns[1:] - times_ns[0]) / NS_PER_S


def _against_time(report: Report, history: RunHistory) -> None:
    rows, start = history.link.kept()["whole"].tolist(), history.rows["events.csv"][0]
    time_s, data = _seconds(rows, start), {name: _column(rows, name) for name in _LEVELS}
    swept = np.array([row["measured_from"] == "sweep" for row in rows])
    has_loss = not np.isnan(data["measured_loss_db"]).all()
    figure, (loss, rate, beams) = new_figure(3, height_in=1.8, sharex=True, xlabel="Time (s)")
    held = {"steps": True}
    levels = (
        (loss, "measured_loss_db" if has_loss else "measured_hover_loss_db"),
        (rate, "measured_rate_mbps"),
    )
    for axes, name in levels:
        for own, label, style in (
            (~swept, "measured", line_style(0)),
            (swept, "in the sweep", point_style(2)),
        ):
            notes = {
                key: [row.get(key) for row in compress(rows, own)] for key in ("method", "tx_deg", "rx_deg")
            }
            if own.any():
                axes.plot(time_s[own], data[name][own], label=label, linewidth=0.8, notes=notes, **style)
    if has_loss:
        loss.plot(time_s, data["predicted_loss_db"], label="model, pair held", **held, **line_style(1))
        low_db, high_db = data["predicted_low_loss_db"], data["predicted_high_loss_db"]
        loss.band(time_s, low_db, high_db, **held, color="#f8e6c0", label="its 5 to 95 %")
    rate.plot(time_s, data["predicted_rate_mbps"], label="model, pair held", **held, **line_style(1))
    for index, (name, label) in enumerate((("tx_deg", "transmit"), ("rx_deg", "receive"))):
        beams.plot(time_s, data[name], label=label, linewidth=0.9, **held, **line_style(3 * index))
    loss.set(ylabel="Path loss (dB)" if has_loss else "Below the aligned level (dB)")
    rate.set(ylabel="Rate (Mb/s)", ylim=(0, None))
    beams.set(ylabel="Beam (deg)")
    caption = (
        "The link through the run. The model's figures are the long-run ones of the pair that each sweep "
        "gave, had it been held. Rates are the 802.11ad rates for the SNR, and not throughput."
    )
    caption += thinning_note(history.link.step, "readings", "link.csv")
    report.figure(figure, caption, name="link", data={"time_s": time_s, "from_sweep": swept, **data})


def _samples_db(result: Mapping[str, Any], history: RunHistory) -> dict[str, dict[str, list[float]]]:
    """For each panel, each method's hover losses."""
    true, measured = defaultdict(list), defaultdict(list)
    for row in history.rows["link.csv"]:
        for method, loss_db in true_losses_db(row):
            true[method].append(loss_db)
        if row["measured_from"] == "link":
            loss_db = np.inf if is_undecoded(row) else row["measured_hover_loss_db"]
            if loss_db is not None:
                measured[row["method"]].append(loss_db)
    name = "regret" if result["mean_regret_db"] else "predicted_hover_loss"
    swept = {method: _column(history.scores_of(method), f"{name}_db").tolist() for method in result["scores"]}
    return {name: swept, **({"true_hover_loss": true} if true else {"measured_hover_loss": measured})}


def _distributions(report: Report, result: Mapping[str, Any], history: RunHistory) -> None:
    panels = {name: found for name, found in _samples_db(result, history).items() if any(found.values())}
    figure, row_of_axes = new_figure(1, len(panels), sharey=True, ylabel="Share at or below", ylim=(0, 1.02))
    data: dict[str, list[Any]] = {"quantity": [], "method": [], "value_db": [], "share": []}
    for axes, (name, samples), counted in zip(
        row_of_axes, panels.items(), ("sweeps", "readings"), strict=False
    ):
        for index, method in enumerate(result["scores"]):
            if values_db := sorted(samples.get(method, ())):
                share = np.arange(len(values_db) + 1) / len(values_db)
                axes.plot([values_db[0], *values_db], share, steps=True, label=method, **line_style(index))
                count = len(values_db)
                parts: list[Any] = [[name] * count, [method] * count, values_db, share[1:]]
                for key, part in zip(data, parts, strict=True):
                    data[key].extend(part)
        axes.set(xlabel=f"{name.replace('_', ' ').capitalize()} (dB)", title=f"Over the {counted}")
    report.figure(figure, "Each method's distribution. Further left is better.", name="methods", data=data)


def _events(report: Report, history: RunHistory) -> None:
    rows, count = history.rows["events.csv"], history.counts["events.csv"]
    others = [row for row in rows if row["kind"] != "caution"]  # those head the page
    shown = others[:_MOST_EVENTS]
    cells = zip(_seconds(shown, rows[0]), shown, strict=True)
    report.table(
        ["time s", "kind", ""], [[f"{at_s:.1f}", row["kind"], row["text"]] for at_s, row in cells], left=3
    )
    if len(shown) < len(others):
        report.paragraph(f"These are {len(shown)} of the {count} in events.csv.")


def write_report(result: Mapping[str, Any], history: RunHistory, folder: Path, style: FigureStyle) -> None:
    """Write report.html and figures/ into ``folder``."""
    subtitle = (
        f"{result['backend']} back end, from {history.rows['events.csv'][0]['time_utc'][:19]}Z: "
        f"{result['sweeps']} sweeps done, {result['failures']} failed"
    )
    report = Report("Beam controller", subtitle, folder, style, simulated=result["simulated"])
    report.main_table("methods", "How each method fared.", *score_table(result["scores"]))
    text = (
        "Hover loss is what motion and pointing add to the aligned link. Predicted is the long-run mean of "
        "each method's pair. It rests on the model's fit, so it favours that choice. Measured counts from "
        "the aligned level that the sweep showed, over the decoded readings while that method held the beams."
    )
    if result["mean_regret_db"]:
        text += (
            " Regret is how much more a method's pair loses in the long run than the best fixed pair. True "
            "is the simulator's loss at each reading, for the pair in use and for those that were not. "
            "Sweeps of one hover share the error of its centre, so compare the selectors over several seeds."
        )
    report.paragraph(text)
    report.distrust(Caution(**caution) for caution in result["cautions"])
    report.heading("Loss and rate")
    _against_time(report, history)
    report.heading("Methods")
    _distributions(report, result, history)
    report.heading("Events")
    _events(report, history)
    report.finish({papers.GARCIA_SANCHEZ: "the hover loss and the weighted selector"})
