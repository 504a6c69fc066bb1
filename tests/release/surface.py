"""Everything that a user's program can depend on, as lines of text.

`python -m tests.release.surface` adds new lines to the record of what is promised. It never removes one.
"""

import ast
import dataclasses
import importlib
import inspect
import re

import yaml

from skysounder._forwards import FORWARDS
from skysounder_apps.cli import command_names, command_parser
from tests.conftest import ROOT

RECORD = ROOT / "tests/fixtures/promised.txt"
FOR_THE_SCHEDULER = {"forecast", "general_work", "measure", "to_basic_block", "work"}


def documented():
    """The public modules, from the tables in the manual."""
    return re.findall(r"^\| `(skysounder\.[\w.]+)` \|", (ROOT / "docs/api.md").read_text(), re.M)


def forwarded():
    """The modules that an earlier release made public, and that have moved since."""
    record = RECORD.read_text()
    return [
        f"skysounder.{old}"
        for old in FORWARDS
        if importlib.import_module(f"skysounder.{old}").__name__ in documented()
        and f"\nskysounder.{old}." in record
    ]


def public_objects(modules):
    for module_name in modules:
        module = importlib.import_module(module_name)
        yield from ((f"{module_name}.{name}", getattr(module, name)) for name in module.__all__)


def caution_codes():
    """The first argument of every ``Caution(...)`` in the product, which is always spelled out."""
    calls = [
        node
        for folder in ("oot_blocks", "apps")
        for path in (ROOT / folder).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Call) and getattr(node.func, "id", None) == "Caution" and node.args
    ]
    return {ast.literal_eval(call.args[0]) for call in calls}


def _parameters(path, function):
    """A positional parameter is promised with its place, and an optional one stays optional."""
    try:
        parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    except (TypeError, ValueError):
        return
    for place, p in enumerate(parameters):
        if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY):
            where = "" if p.kind == p.KEYWORD_ONLY else f"{place}:"
            yield f"{path}({where}{p.name}{'' if p.default is p.empty else '='})"


def _members(path, value):
    yield path
    if inspect.isfunction(value):
        yield from _parameters(path, value)
    elif inspect.isclass(value):
        ours = [base for base in value.__mro__ if base.__module__.startswith("skysounder")]
        members = {name: member for base in reversed(ours) for name, member in vars(base).items()}
        if inspect.isfunction(members.get("__init__")):
            yield from _parameters(path, members["__init__"])
        if dataclasses.is_dataclass(value):
            members |= dict.fromkeys(field.name for field in dataclasses.fields(value))
        for name, member in members.items():
            if not name.startswith("_") and name not in FOR_THE_SCHEDULER:
                yield f"{path}.{name}"
                if inspect.isfunction(member) or isinstance(member, staticmethod | classmethod):
                    yield from _parameters(f"{path}.{name}", getattr(value, name))


def current():
    lines = set()
    for name in command_names():
        lines |= {f"command {name} {flag}" for flag in command_parser(name)._option_string_actions}
    for path in (ROOT / "grc").glob("*.block.yml"):
        block = yaml.safe_load(path.read_text())
        lines.add(f"block {block['id']}")
        for kind in ("parameters", "inputs", "outputs"):
            lines |= {
                f"block {block['id']} {kind} {item['id']}" for item in block.get(kind, []) if "id" in item
            }
    for path, value in public_objects([*documented(), *forwarded()]):
        lines.update(_members(path, value))
    return lines | {f"caution {code}" for code in caution_codes()}


def promised():
    return set(RECORD.read_text().splitlines())


if __name__ == "__main__":
    RECORD.touch()
    RECORD.write_text("".join(f"{line}\n" for line in sorted(promised() | current())))
