"""Two kinds of contract that import-linter lacks. ``pyproject.toml`` uses them."""

import graphlib
import sys
from fnmatch import fnmatchcase

from grimp import ImportGraph
from importlinter import Contract, ContractCheck, fields, output


class _Listing(Contract):
    def render_broken_contract(self, check: ContractCheck) -> None:
        for chain in check.metadata["chains"]:
            output.print_error(" -> ".join(chain))


def _verdict(chains: list[list[str]]) -> ContractCheck:
    return ContractCheck(kept=not chains, metadata={"chains": chains})


class NoCycles(_Listing):
    """No module leads back to itself."""

    def check(self, graph: ImportGraph, verbose: bool) -> ContractCheck:
        imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
        try:
            graphlib.TopologicalSorter(imports).prepare()
        except graphlib.CycleError as error:
            return _verdict([error.args[1][::-1]])
        return _verdict([])


class AllowedPackages(_Listing):
    """All that ``source_modules`` lead to is in ``packages`` or in the standard library.

    Importing a module also runs the packages above it, so those are followed too. The imports in
    ``unless_through`` are not. A ``*`` matches any text.
    """

    source_modules = fields.ListField(subfield=fields.StringField())
    packages = fields.ListField(subfield=fields.StringField())
    unless_through = fields.ListField(subfield=fields.StringField())

    def check(self, graph: ImportGraph, verbose: bool) -> ContractCheck:
        allowed, broken = {*self.packages, *sys.stdlib_module_names}, []
        chains = []
        for pattern in self.source_modules:
            found = [[module] for module in sorted(graph.modules) if fnmatchcase(module, pattern)]
            chains += found
            broken += [] if found else [[f"there is no module {pattern}"]]
        seen = {module for (module,) in chains}
        for chain in chains:
            module = chain[-1]
            above = {module.rpartition(".")[0]} - {""}
            for other in sorted(graph.find_modules_directly_imported_by(module) | above):
                if any(fnmatchcase(f"{module} -> {other}", pattern) for pattern in self.unless_through):
                    continue
                if other.partition(".")[0] not in allowed:
                    broken.append([*chain, other])
                elif other not in seen:
                    seen.add(other)
                    chains.append([*chain, other])
        return _verdict(broken)
