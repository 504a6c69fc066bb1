"""The cache, processes and the cluster all give the same rows."""

import logging
import os
import shutil
import socket

import pytest

from skysounder.campaign import FlightResult, cache, load_campaign, run_campaign, scheduling
from skysounder.campaign.cache import Cache
from tests.campaign.editing import rerecord
from tests.conftest import ROOT, missing

pytestmark = pytest.mark.slow


def reused(outcome):
    return [flight["reused"] for flight in outcome.json["flights"]]


@pytest.fixture
def two_flights(day):
    day.document["flights"].append(day.flight | {"name": "again", "clock_offset_s": 18})
    return day


def test_a_rerun_measures_only_what_changed(two_flights, cli):
    day = two_flights
    assert reused(day.run(cli)) == [False, False]
    rows = day.table()
    assert (reused(day.run(cli)), day.table()) == ([True, True], rows)
    day.flight["takeoff_height_m"] = 0.5
    assert reused(day.run(cli)) == [False, True]
    assert len(list((day.out / ".cache").iterdir())) == 2
    assert reused(day.run(cli, "--fresh")) == [False, False]


def test_a_changed_input_is_noticed(day, cli):
    day.run(cli)
    for name in ("V-VH/log.csv", "rig.yaml", "V-VH/capture-ch1.sigmf-data"):
        path = day.folder / name
        content = path.read_bytes()
        path.write_bytes(content[:-4] + bytes(4) if name.endswith("data") else content + b"\n")
        assert reused(day.run(cli)) == [False], name


def test_a_change_to_any_module_outdates_the_cache(tmp_path, monkeypatch):
    package = shutil.copytree(
        ROOT / "oot_blocks/skysounder", tmp_path / "skysounder", ignore=shutil.ignore_patterns("__pycache__")
    )
    installed = cache.code_digest()
    monkeypatch.setattr(cache, "__file__", package / "campaign/cache.py")
    modules, digests = list(package.rglob("*.py")), {cache.code_digest.__wrapped__()}
    assert digests == {installed} and package / "models/elevation.py" in modules
    for module in modules:
        module.write_text(module.read_text() + "#")
        digests.add(cache.code_digest.__wrapped__())
    assert len(digests) == len(modules) + 1


def test_the_cache_keeps_every_value_and_survives_damage(day):
    rerecord(day, lambda x: x * [[1], [0]])  # unknown and infinite values
    campaign, folder = load_campaign(day.save()), day.folder / "cache"
    first, second = (run_campaign(campaign, cache_dir=folder) for _ in range(2))
    assert (second.reused, repr(second.flights)) == (["V-VH"], repr(first.flights))
    (entry,) = folder.iterdir()
    whole = entry.read_text()
    for damaged in (whole[:-9], "[]", "[" * 100_000, whole.replace("cache/1", "cache/2")):
        entry.write_text(damaged)
        assert Cache(folder).load(campaign.flights[0], FlightResult) is None
    assert run_campaign(campaign, cache_dir=folder).reused == []


def test_an_interrupted_run_keeps_its_finished_flights(two_flights):
    def interrupt(_flight):
        raise KeyboardInterrupt

    campaign, folder = load_campaign(two_flights.save()), two_flights.out
    with pytest.raises(KeyboardInterrupt):
        run_campaign(campaign, cache_dir=folder, progress=interrupt)
    assert run_campaign(campaign, cache_dir=folder).reused == ["V-VH"]


def test_processes_give_the_same_rows(two_flights, cli, monkeypatch):
    monkeypatch.setenv("SKYSOUNDER_KERNEL", "numpy")  # spares each process the start of numba
    two_flights.run(cli, "--jobs", 1)
    rows = two_flights.table()
    assert reused(two_flights.run(cli, "--jobs", 2, "--fresh")) == [False, False]
    assert two_flights.table() == rows


def test_a_process_that_dies_costs_only_its_own_item():
    # With a built-in as the work, the new processes need not import this module.
    outcomes = dict(scheduling.run_locally(eval, ["__import__('os')._exit(1)", "1 / 2", "1 / 0"], 2))
    assert [type(outcomes[index]).__name__ for index in range(3)] == [
        "BrokenProcessPool",
        "float",
        "ZeroDivisionError",
    ]


@pytest.fixture
def distributed():
    try:
        import distributed
    except ImportError:
        missing("Dask is not installed")
    return distributed


def test_a_dask_cluster_gives_the_same_rows(two_flights, cli, distributed, monkeypatch):
    monkeypatch.setenv("SKYSOUNDER_KERNEL", "numpy")
    day = two_flights
    day.run(cli)
    rows = day.table()
    day.document["flights"].append(day.flight | {"name": "lost", "recording": "nowhere.sigmf-meta"})
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        worker_dashboard_address="127.0.0.1:0",
        local_directory=day.folder / "dask",
        silence_logs=logging.ERROR,
    ) as cluster:
        outcome = day.run(cli, "--fresh", "--scheduler", cluster.scheduler_address)
        tasks_done = sum(step[1:3] == ("processing", "memory") for step in cluster.scheduler.transition_log)
        monkeypatch.setattr(scheduling, "code_digest", os.getpid)  # differs between client and worker
        refusal = day.run(cli, "--fresh", "--scheduler", cluster.scheduler_address).refusal
    assert "lacks this version of SkySounder" in refusal
    assert (outcome.code, tasks_done) == (2, 3), outcome.err
    assert "flight lost is left out" in outcome.err
    assert day.table() == rows


def test_a_scheduler_that_does_not_answer_is_refused(day, cli, distributed, monkeypatch):
    monkeypatch.setattr(scheduling, "CLUSTER_TIMEOUT_S", 0.3)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        assert "no Dask scheduler answers" in day.run(cli, "--scheduler", address).refusal
    assert "address is empty" in day.run(cli, "--scheduler", "").refusal


@pytest.mark.parametrize("jobs", [0, -1, 10**6])
def test_an_absurd_number_of_jobs_is_refused(day, cli, jobs):
    assert "give 1 to" in day.run(cli, f"--jobs={jobs}").refusal
