"""The docstrings are the API's reference, so each public one must be whole and its examples must run."""

import dataclasses
import doctest
import enum
import importlib
import inspect
import re

import pytest

from tests.release import surface

# GNU Radio calls these, not users.
FOR_THE_SCHEDULER = {*surface.FOR_THE_SCHEDULER, "answer", "handle", "start", "stop"}


def case(module):
    return pytest.param(module, marks=[pytest.mark.gnuradio] * (module == "skysounder.blocks"))


MODULES = [case(module) for module in surface.documented()]


def described(doc):
    """The names that the NumPy-style sections of a docstring give an entry."""
    sections = re.findall(
        r"^(?:Other )?(?:Parameters|Attributes)\n-+\n(.*?)(?=^\S[^\n]*\n-+\n|\Z)", doc, re.M | re.S
    )
    heads = [line.partition(" :")[0] for text in sections for line in re.findall(r"^\S.*", text, re.M)]
    return {name for head in heads for name in re.findall(r"\w+", head)}


def gaps(path, function, doc, *, returns=True):
    if not doc:
        yield f"{path} has no docstring"
        return
    signature = inspect.signature(function)
    names = {name for name in signature.parameters if name != "self" and not name.startswith("_")}
    if missing := names - described(doc):
        yield f"{path} does not describe {', '.join(sorted(missing))}"
    gives = returns and names and signature.return_annotation not in (None, signature.empty)
    if gives and not re.search(r"^(Returns|Yields)\n-+$", doc, re.M):
        yield f"{path} does not say what it returns"


def class_gaps(path, kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith("skysounder")]
    members = {name: member for base in reversed(ours) for name, member in vars(base).items()}
    if not kind.__doc__ or kind.__doc__.startswith(f"{kind.__name__}("):
        yield f"{path} has no docstring"
    elif not issubclass(kind, enum.Enum | BaseException) and {"__init__", "_fields"} & set(members):
        # A dataclass's inherited fields are described where they are declared.
        docs = [
            inspect.cleandoc(base.__doc__ or "")
            for base in (ours if dataclasses.is_dataclass(kind) else [kind])
        ]
        yield from gaps(path, members.get("__init__", kind), "\n\nEnd\n---\n".join(docs), returns=False)
    is_block = kind.__module__.startswith("skysounder.blocks")
    for name, member in members.items():
        is_method = inspect.isfunction(member) or isinstance(member, staticmethod | classmethod)
        if is_method and not name.startswith("_") and not (is_block and name in FOR_THE_SCHEDULER):
            yield from gaps(f"{path}.{name}", getattr(kind, name), inspect.getdoc(getattr(kind, name)))


@pytest.mark.parametrize("module", MODULES)
def test_every_parameter_and_result_is_described(module):
    found = []
    for path, value in surface.public_objects([module]):
        if inspect.isclass(value):
            found += class_gaps(path, value)
        elif inspect.isfunction(value):
            found += gaps(path, value, inspect.getdoc(value))
    assert not found, "\n".join(found)


@pytest.mark.filterwarnings("ignore::skysounder.errors.RangeWarning")
def test_the_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner, finder = doctest.DocTestRunner(), doctest.DocTestFinder()
    offline = [module for module in surface.documented() if module != "skysounder.blocks"]
    for path, value in surface.public_objects(offline):
        if inspect.isclass(value) or inspect.isfunction(value):
            for example in finder.find(value, path, globs=vars(importlib.import_module(value.__module__))):
                runner.run(example)
    assert (runner.failures, runner.tries > 0) == (0, True)
