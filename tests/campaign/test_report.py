import numpy as np
import pytest

FIGURES = [
    "tracks-1",
    "loss",
    "rotational-loss",
    "prediction-error",
    "shadowing",
    "k-factor",
    "rice-histograms",
    "scatter-cdf",
    "qam-error-rate",
    "fast-fading",
    "xpd",
    "diversity",
    "clock-1",
]
NAME = "=<b>$\\x{$"


def values(day, figure, column, **where):
    rows = day.table(f"figures/{figure}.csv")
    return np.array([float(row[column]) for row in rows if where.items() <= row.items() and row[column]])


def test_the_report_and_its_files(day, cli):
    day.document["name"] = day.flight["name"] = NAME
    del day.document["calibration"]
    outcome = cli("campaign", day.save(), "--out", day.out, "--published")
    assert (outcome.code, outcome.err) == (0, "")
    page, figures = (day.out / "report.html").read_text(encoding="utf-8"), day.out / "figures"
    assert page.count("<img") == len(FIGURES)
    for name in FIGURES:
        assert (figures / f"{name}.pdf").read_bytes().startswith(b"%PDF")
        assert (figures / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert day.table(f"figures/{name}.csv")[0]["simulated"] == "true"
    for words in (
        "Simulated data",
        "Loss is relative",
        "above 80 degrees",
        "Versions: skysounder",
        "3000 samples",
    ):
        assert words in page
    assert "<b>" not in page and str(day.folder) not in page
    assert day.table()[0]["flight"] == "'" + NAME

    truth = day.truth[0]["hovers"]
    facing = {"series": "ground to drone, facing"}
    assert values(day, "loss", "loss_db", panel="VH link", **facing) == pytest.approx(
        [hover["loss_db"][1] for hover in truth[::2]], abs=0.3
    )
    assert values(
        day, "loss", "loss_db", panel="VV link", series="model", elevation_deg="45.00000"
    ) == pytest.approx([72.45], abs=0.01)
    panel = "VV link, ground to drone"
    published = values(day, "k-factor", "k_db", panel=panel, series="published, per window")
    assert published.tolist() == [13.31, 11.21, 8.27, 6.16, 0.37]
    assert values(day, "k-factor", "k_db", panel=panel, **facing) == pytest.approx(published, abs=1)
    measured, rice = (values(day, "rice-histograms", "density", series=name) for name in ("measured", "Rice"))
    assert np.abs(measured - rice).mean() < 0.03
    sigma_dbfs = [h["rss_dbfs"][0] - 10 * np.log10(2 + 2 * 10 ** (h["k_db"][0] / 10)) for h in truth[2:4]]
    scatter = values(day, "scatter-cdf", "sigma_dbfs", panel="VV, ground to drone", series="23°")
    assert scatter.mean() == pytest.approx(np.mean(sigma_dbfs), abs=0.3)
    assert values(day, "xpd", "xpd_db", series="behind") == pytest.approx(
        [h["xpd_db"] for h in truth[1:8:2]], abs=0.4
    )
    assert values(day, "correlation", "rho_facing")[0] == pytest.approx(
        truth[0]["scatter_correlation"], abs=0.06
    )

    # A run without a report removes the one that it outdates, and nothing of the user's.
    (figures / "mine.png").write_bytes(b"")
    day.run(cli)
    assert [path.name for path in figures.iterdir()] == ["mine.png"]
    assert not (day.out / "report.html").exists()
