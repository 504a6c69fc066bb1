"""MAT files, as Octave and SciPy load them, and what `--out` may replace."""

import json
import shutil
import subprocess

import numpy as np
import pytest
from scipy.io import loadmat

from skysounder.export.mat_file import valid_names
from tests.conftest import ROOT, missing
from tests.results import rows

RELEASED = ROOT / "tests/fixtures/formats/campaign-summary-1"


def octave(path, script):
    if not shutil.which("octave-cli"):
        missing("Octave is not installed")
    done = subprocess.run(
        ["octave-cli", "--norc", "--no-history", "--eval", f"load('{path}'); {script}"],
        capture_output=True,
        encoding="utf-8",
    )
    assert done.returncode == 0 and "warning" not in done.stderr, done.stderr
    return done.stdout.splitlines()


@pytest.mark.parametrize(
    ("source", "tables"),
    [("released", ["hovers"]), ("surveyed", ["points"]), ("sounded", ["snapshots", "paths", "profile"])],
)
def test_scipy_reads_every_cell_back(cli, request, tmp_path, source, tables):
    folder = RELEASED if source == "released" else request.getfixturevalue(source)
    done = cli("export", folder, "--to", "mat", "--out", tmp_path / "r.mat", "--json").json
    assert done["simulated"] and {*tables, "summary"} <= set(done["holds"])
    loaded = loadmat(tmp_path / "r.mat", simplify_cells=True)
    for name in tables:
        written = rows(folder / f"{name}.csv")
        assert list(loaded[name]) == list(written[0])
        for column, values in loaded[name].items():
            cells = [row[column] for row in written]
            if values.dtype == object:
                assert ["".join(value) for value in values] == cells
            elif column == "simulated":
                assert values.all()
            else:
                np.testing.assert_array_equal(values, [float(cell or "nan") for cell in cells])


def test_octave_loads_a_survey(cli, surveyed, tmp_path):
    assert cli("export", surveyed, "--to", "mat", "--out", tmp_path).code == 0
    said = octave(
        tmp_path / "results.mat",
        r"c = summary.channels(2); printf('%.17g\n', c.log_distance.exponent_interval, "
        "c.standards.free_space.sigma_db, sum(points.range_m), all(isnan(points.loss_lower_bound_db_0)), "
        "iscellstr(points.flags), islogical(points.simulated), isnan(c.k_lower_bound_db), "
        "size(points.flight))",
    )
    channel = json.loads((surveyed / "summary.json").read_text())["channels"][1]
    points = rows(surveyed / "points.csv")
    expected = [*channel["log_distance"]["exponent_interval"], channel["standards"]["free-space"]["sigma_db"]]
    expected += [sum(float(row["range_m"]) for row in points), 1, 1, 1, 1, len(points), 1]
    assert [float(line) for line in said] == pytest.approx(expected, rel=1e-12)


def test_octave_keeps_names_infinities_and_empty_tables(cli, tmp_path):
    names = ["Zürich 飛行 end", "é", "007", "=1+1", "nan"]
    summary = {"format": "skysounder-campaign-summary/1", "name": names[0], "cautions": [], "settings": {}}
    (tmp_path / "summary.json").write_text(
        json.dumps(summary | {"by": {"5": 1, "end": [{"a": 1}, {"b": 2}]}})
    )
    lines = [f"{chr(39) * name.startswith('=')}{name},-inf," for name in names]
    (tmp_path / "hovers.csv").write_text("\n".join(["flight,k_db_0,flags", *lines, ""]), encoding="utf-8")
    (tmp_path / "figures").mkdir()
    (tmp_path / "figures/k-factor.csv").write_text("series,k_db\n")
    assert cli("export", tmp_path, "--to", "mat", "--out", tmp_path / "r.mat").code == 0
    said = octave(
        tmp_path / "r.mat",
        r"printf('%s\n', summary.name, hovers.flight{:}); k = figures.k_factor; "
        r"printf('%g\n', hovers.k_db_0(1), numel(k.k_db), iscell(k.series), summary.by.x5, "
        "summary.by.xend.b, all(strcmp(hovers.flags, '')))",
    )
    assert said == [names[0], *names, "-Inf", "0", "1", "1", "NaN", "2", "1"]
    assert list(loadmat(tmp_path / "r.mat", simplify_cells=True)["hovers"]["flight"]) == names


def test_names_stay_valid_and_distinct():
    names = valid_names(["a-b", "a b", "Höhe", "", "飛", "行", "x" * 70, "x" * 71])
    assert names[:3] == ["a_b", "a_b_2", "Hohe"] and len(set(names)) == 8
    assert all(name.isascii() and name[0].isalpha() and len(name) <= 63 for name in names)


def test_only_an_earlier_export_is_replaced(cli, tmp_path):
    for name in ("mine.mat", "r.mat.tmp"):
        (tmp_path / name).write_text("mine")
    assert "not an earlier" in cli("export", RELEASED, "--to", "mat", "--out", tmp_path / "mine.mat").refusal
    for _ in range(2):
        assert cli("export", RELEASED, "--to", "mat", "--out", tmp_path / "r.mat").code == 0
    assert sorted(path.name for path in tmp_path.iterdir()) == ["mine.mat", "r.mat", "r.mat.tmp"]
    assert (tmp_path / "mine.mat").read_text() == (tmp_path / "r.mat.tmp").read_text() == "mine"


@pytest.mark.parametrize(
    ("summary", "cause"),
    [
        (None, "has no summary.json"),
        ("{", "damaged"),
        ("[]", "damaged"),
        ('{"format": "skysounder-outage/1"}', "cannot be exported"),
        ('{"format": "skysounder-survey/2"}', "upgrade"),
        ('{"format": "skysounder-survey/1"}', "points.csv: is missing"),
    ],
)
def test_a_refusal_writes_nothing(cli, tmp_path, summary, cause):
    if summary:
        (tmp_path / "summary.json").write_text(summary)
    assert cause in cli("export", tmp_path, "--to", "mat", "--out", tmp_path / "new/r.mat").refusal
    assert not (tmp_path / "new").exists()
