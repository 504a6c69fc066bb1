"""Labels in any script are drawn or spelled out, and never boxes."""

import io
import warnings

import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager
from matplotlib.figure import Figure

from skysounder.cautions import collecting
from skysounder.figures import draw_figure, fonts
from skysounder_apps.reports.figures import new_figure
from skysounder_apps.reports.page import Report
from skysounder_apps.terminal import print_table


def triangle_font(path, letters):
    pen, builder, glyphs = TTGlyphPen(None), FontBuilder(1000, isTTF=True), [".notdef", "triangle"]
    pen.moveTo((100, 0))
    pen.lineTo((500, 700))
    pen.lineTo((900, 0))
    pen.closePath()
    builder.setupGlyphOrder(glyphs)
    builder.setupCharacterMap({ord(letter): "triangle" for letter in letters})
    builder.setupGlyf(dict.fromkeys(glyphs, pen.glyph()))
    builder.setupHorizontalMetrics(dict.fromkeys(glyphs, (1000, 100)))
    builder.setupHorizontalHeader(ascent=800, descent=-200)
    builder.setupNameTable({"familyName": "Triangles", "styleName": "Regular", "psName": "Triangles"})
    builder.setupOS2(usWeightClass=400)
    builder.setupPost()
    builder.save(path)
    return str(path)


@pytest.fixture
def machine_fonts(tmp_path, monkeypatch):
    """A machine whose one font beyond matplotlib's own was installed after matplotlib listed them."""
    manager = font_manager.fontManager
    monkeypatch.setattr(manager, "ttflist", [entry for entry in manager.ttflist if "DejaVu" in entry.name])
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: [triangle_font(tmp_path / "t.ttf", "上面")])
    for cached in (fonts._installed, fonts._fallbacks):
        monkeypatch.setattr(fonts, cached.__name__, cached.__wrapped__)
    yield
    manager._findfont_cached.cache_clear()


@pytest.mark.parametrize(
    ("label", "drawn", "codes"),
    [("上面 1", "上面 1", []), ("下 верх", "<U+4E0B> верх", ["font_missing"]), ("caf\udce9", "café", [])],
    ids=range(3),
)
def test_a_label_gets_a_font_or_is_spelled_out(machine_fonts, tmp_path, label, drawn, codes):
    chart, (panel,) = new_figure(xticks=[0, 1], xnames=[label, "other"])
    panel.plot([0, 1], [0, 1], label=label)
    report, axes = Report(label, "", tmp_path, None, simulated=False), Figure().subplots()
    with collecting() as cautions, warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)  # matplotlib warns of each box
        report.figure(chart, label, name="figure", data={})
        report.finish({})
        draw_figure(tmp_path, "figure", axes)
        axes.figure.savefig(io.BytesIO(), format="png")
    assert [axes.get_legend().get_texts()[0].get_text(), axes.get_xticklabels()[0].get_text()] == [
        drawn,
        drawn,
    ]
    assert [caution.code for caution in cautions] == codes
    assert ("font_missing" in (tmp_path / "report.html").read_text(encoding="utf-8")) == bool(codes)


def test_wide_letters_keep_a_table_s_columns(capsys):
    print_table(["mount", "dB"], [["上面", "4"], ["abcd", "14"]])
    assert capsys.readouterr().out.splitlines()[2:] == ["上面    4", "abcd   14"]
