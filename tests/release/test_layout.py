"""The shape of the code: what import-linter cannot check, and that our own contracts can fail."""

import ast
import importlib
import pickle
import subprocess
import sys
from collections import Counter

import pytest

from skysounder._forwards import FORWARDS
from tests.conftest import ROOT

LIBRARY, APPS = ROOT / "oot_blocks/skysounder", ROOT / "apps/skysounder_apps"


def classes(path):
    return [node.name for node in ast.parse(path.read_text()).body if isinstance(node, ast.ClassDef)]


def test_each_block_has_a_file_of_its_name():
    names = sorted(
        path.name[len("skysounder_") : -len(".block.yml")] for path in (ROOT / "grc").glob("*.yml")
    )
    files = {path.stem: path for path in (LIBRARY / "blocks").glob("[!_]*.py")}
    assert sorted(files) == names
    assert all(name in classes(path) for name, path in files.items())


def test_no_two_classes_share_a_name_but_those_that_were_released_so():
    counts = Counter(
        name for root in (LIBRARY, APPS) for path in root.rglob("*.py") for name in classes(path)
    )
    assert [name for name, count in counts.items() if count > 1] == ["Link"]


def test_the_top_of_the_apps_stays_small():
    assert len(list(APPS.glob("*.py"))) <= 8


@pytest.mark.gnuradio
@pytest.mark.parametrize(("old", "new"), FORWARDS.items())
def test_an_old_path_is_the_same_module(old, new):
    module = importlib.import_module(f"skysounder.{old}")
    assert module is importlib.import_module(f"skysounder.{new}")
    assert module.__spec__.name == f"skysounder.{new}"


def test_old_paths_work_in_every_form_of_import_as_a_program_s_first_line():
    script = """
import skysounder.beams.backends.base
from skysounder import diagnostics, results
from skysounder.control.backends import Backend
assert skysounder.beams.backends.base.Backend is skysounder.beams.backends.Backend is Backend
assert results.SUMMARY_FORMAT and skysounder.diagnostics.rice_fit is diagnostics.rice_fit
"""
    subprocess.run([sys.executable, "-c", script], check=True)
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("skysounder.results_of_nothing")


def test_a_class_pickled_under_its_old_path_loads():
    from skysounder.radio import ReceiverSettings

    assert pickle.loads(b"cskysounder.radio.settings\nReceiverSettings\n.") is ReceiverSettings


def graph_of(*imports):
    graph = pytest.importorskip("grimp").ImportGraph()
    for line in imports:
        importer, imported = line.split(" -> ")
        graph.add_import(importer=importer, imported=imported)
    return graph


def test_the_contract_against_cycles_finds_one():
    graph = graph_of("a.x -> a.y", "a.y -> a.z")
    contract = importlib.import_module("scripts.import_contracts").NoCycles("", {}, {})
    assert contract.check(graph, False).kept
    graph.add_import(importer="a.z", imported="a.x")
    assert not contract.check(graph, False).kept


@pytest.mark.parametrize(
    ("extra", "kept"),
    [
        ("a.b.c -> os", True),
        ("a.b.c -> scipy", False),
        ("a.b -> scipy", False),
        ("a.b.c -> numba", True),
        ("a.z -> scipy", True),
    ],
)
def test_the_list_of_allowed_packages_follows_chains_and_the_packages_above(extra, kept):
    graph = graph_of("a -> sys", "a.b -> numpy", "a.main -> a.b.c", extra)
    options = {"source_modules": ["a.main"], "packages": ["a", "numpy"], "unless_through": ["a.b.* -> numba"]}
    contract = importlib.import_module("scripts.import_contracts").AllowedPackages("", {}, options)
    assert contract.check(graph, False).kept == kept
