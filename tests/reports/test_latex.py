"""The tables, through a real LaTeX."""

import re
import shutil
import subprocess

import pytest

from skysounder_apps.reports.latex import escaped, tabular
from tests.conftest import ROOT, missing
from tests.reports.conftest import table


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-3.2 (-4.0 to 1e-05)", "$-$3.2 ($-$4.0 to 1e-05)"),
        ("V-VH 2-3, a--b", "V-VH 2-3, a-{}-b"),
        ("1.5 +/- 0.1", r"1.5 $\pm$ 0.1"),
        ("\\input{x}\n50%", r"\textbackslash{}input\{x\} 50\%"),
        ("0.2\N{NO-BREAK SPACE}/\N{NO-BREAK SPACE}-0.1", "0.2~/~$-$0.1"),
        ("[a]", "{}[a]"),
        ("-", "--"),
    ],
)
def test_a_cell_prints_as_it_reads(text, expected):
    assert escaped(text) == expected


def test_every_table_compiles_with_no_package(results, tmp_path):
    if not shutil.which("pdflatex"):
        missing("pdflatex is not installed")
    rows = [[letter + "x", letter] for letter in [*map(chr, range(1, 128)), *"±°²…éüñ\N{NO-BREAK SPACE}"]]
    (tmp_path / "letters.tex").write_text(
        tabular(["a", "b"], rows, left=1, caption="a\nb", simulated=True), "utf-8"
    )
    paths = [tmp_path / "letters.tex"]
    for command in ("analyze", "campaign", "survey", "multipath", "controller"):
        listed = table(results(command) / "tables/tables.csv")
        paths += [results(command) / f"tables/{row['table']}.tex" for row in listed]
    assert {"links", "rotational-loss-by-group", "hovers", "fits", "taps"} <= {path.stem for path in paths}
    body = "\n\n".join(
        rf"\input{{{shutil.copy(path, tmp_path / f't{n}.tex').name}}}" for n, path in enumerate(paths)
    )
    (tmp_path / "paper.tex").write_text(rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}")
    command = ["pdflatex", "-no-shell-escape", "-halt-on-error", "-interaction=nonstopmode", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-2000:]
    assert "Missing character" not in (tmp_path / "paper.log").read_text(errors="replace")


def widths_pt(paths, folder):
    """Of each table's box in a 10 pt article, whose type is larger and wider than that of IEEE's tables."""
    if not shutil.which("pdflatex"):
        missing("pdflatex is not installed")
    body = "\n".join(
        rf"\sbox0{{\input{{{shutil.copy(path, folder / f't{n}.tex').name}}}}}\typeout{{WIDTH \the\wd0}}"
        for n, path in enumerate(paths)
    )
    (folder / "paper.tex").write_text(rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}")
    command = ["pdflatex", "-no-shell-escape", "-halt-on-error", "-interaction=nonstopmode", "paper.tex"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-2000:]
    return dict(zip(paths, map(float, re.findall(r"WIDTH ([\d.]+)pt", done.stdout)), strict=True))


@pytest.mark.slow
def test_every_command_s_tables_fit_two_columns(results, cli, tmp_path, monkeypatch):
    folders = list(map(results, ("analyze", "campaign", "survey", "multipath", "controller")))
    monkeypatch.setattr("skysounder_apps.reports.page.render", lambda *_: ({}, b""))  # figures are slow
    monkeypatch.chdir(ROOT / "examples")
    for line in (
        "chamber chamber.csv",
        "pathloss pathloss.csv",
        "select sweep.csv --distance-m 6",
        "hover-loss --hover gps --distance-m 6 --track --snr-db 22 --measured hover_losses.csv",
        "outage --link u2u --sigma-mrad 20 --sweep snr -10 10 2 --sweep size 8 16 --compare --draws 1e4",
    ):
        folders.append(tmp_path / line.split()[0])
        assert cli(*line.split(), "--out", folders[-1]).code == 0
    paths = [path for folder in folders for path in folder.glob("tables/*.tex")]
    assert len({path.parent for path in paths}) == len(folders)
    assert {path: width for path, width in widths_pt(paths, tmp_path).items() if width > 516} == {}


@pytest.mark.parametrize("count", [3, 5, 14])
def test_long_cells_break_and_many_columns_go_on_below(tmp_path, count):
    header = ["", *(f"Mount on the belly, day{n}" for n in range(count))]
    rows = [
        ["Doppler spread, rms (Hz)", *(f"{n}.25 (-15.4 to 121)" for n in range(count))],
        ["Best law", *["Nakagami or Rice (31); Rice (8); Rice or Weibull (8); cannot tell (3)"] * count],
    ]
    (path := tmp_path / "wide.tex").write_text(
        text := tabular(header, rows, left=1, caption="", simulated=True)
    )
    assert 300 < widths_pt([path], tmp_path)[path] <= 516
    assert text.count("($-$15.4 to 121)") == text.count("(31);") == count
    assert re.findall(r"day(\d+)", text) == re.findall(r"(\d+)\.25", text) == list(map(str, range(count)))


def test_gaps_narrow_before_a_table_is_split(tmp_path):
    header, row = ["Loss (dB)"] * 10, ["-1234.56"] * 10
    (path := tmp_path / "a.tex").write_text(
        text := tabular(header, [row], left=1, caption="", simulated=False)
    )
    assert text.count(r"\hline") == 3 and widths_pt([path], tmp_path)[path] <= 516
