"""A controller's run in words, for the terminal and the report."""

from typing import Any

from skysounder_apps.terminal import TextTable, number

_SCORES = {
    "predicted_hover_loss_db": "predicted dB",
    "regret_db": "regret dB",
    "true_hover_loss_db": "true dB",
    "measured_hover_loss_db": "measured dB",
}


def decision_line(row: dict[str, Any]) -> str:
    return (
        f"{row['time_utc'][11:19]} sweep {row['sweep_id']} ({row['reason']}): "
        f"tx {row['tx_beam']} ({row['tx_deg']:+.1f} deg), "
        f"rx {row['rx_beam']} ({row['rx_deg']:+.1f} deg); "
        f"loss {number(row['measured_loss_db'], 1)} dB (model {row['predicted_loss_db']:.1f}); "
        f"rate {number(row['measured_rate_mbps'], 0)} Mb/s "
        f"(model {number(row['predicted_rate_mbps'], 0)})"
    )


def score_table(scores: dict[str, dict[str, Any]]) -> TextTable:
    """Each method's mean hover loss, in the ways that this run could tell it."""
    names = [name for name in _SCORES if any(score[name] is not None for score in scores.values())]
    counts = [name for name in ("sweeps", "readings", "undecoded") if any(s[name] for s in scores.values())]
    rows = [
        [method, *(number(score[name], 1) for name in names), *(str(score[name] or "-") for name in counts)]
        for method, score in scores.items()
    ]
    return TextTable(["mean hover loss", *(_SCORES[name] for name in names), *counts], rows)
