"""Imports run one way, and each module keeps its private names to itself."""

import ast
from graphlib import TopologicalSorter

import pytest

from conftest import ROOT

LAYERS = "jit model config cavity read problem results methods analyses views runs api cli".split()  # noqa: SIM905
PACKAGE = ROOT / "fastcavity"
MODULES = {
    path.relative_to(PACKAGE).with_suffix("").parts: ast.parse(path.read_text("utf-8"))
    for path in PACKAGE.rglob("*.py")
}


def imports_of(module):
    """(module, name) for each import from the package, those inside functions included."""
    for node in ast.walk(MODULES[module]):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = (*module[: -node.level], *(node.module.split(".") if node.module else ()))
            for alias in node.names:
                options = ((*base, alias.name), (*base, alias.name, "__init__"))
                found = [option for option in options if option in MODULES]
                yield (found[0], "") if found else (base, alias.name)


def libraries_of(module):
    for node in ast.walk(MODULES[module]):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.split(".")[0]


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def test_a_folder_imports_only_from_earlier_ones():
    seen = set()
    for module in MODULES.keys() - {("__init__",), ("__main__",)}:
        later = LAYERS[LAYERS.index(module[0]) + 1 :] if module[0] in LAYERS else LAYERS
        used = {target[0] for target, _ in imports_of(module)}
        assert not used & set(later), module
        seen |= used
    assert seen >= set(LAYERS[:-2])


def test_no_imports_run_in_a_circle():
    graph = {module: {target for target, _ in imports_of(module)} for module in MODULES}
    assert set(TopologicalSorter(graph).static_order()) >= MODULES.keys()


def test_no_module_imports_the_package_by_name():
    assert not any("fastcavity" in libraries_of(module) for module in MODULES)


@pytest.mark.parametrize("module", sorted(MODULES.keys() - {("jit", "internals")}), ids="/".join)
def test_no_private_name_is_used_from_another_module(module):
    assert [name for _, name in imports_of(module) if is_private(name)] == []
    own, used = {"_replace", "_asdict", "_fields", "_exit"}, set()  # public in NamedTuple and os
    for node in ast.walk(MODULES[module]):
        if isinstance(node, ast.FunctionDef):
            own.add(node.name)
        elif isinstance(node, ast.AnnAssign) and isinstance(node.target, ast.Name):
            own.add(node.target.id)
        elif isinstance(node, ast.Attribute) and getattr(node.value, "id", "") != "self":
            used.add(node.attr)
    assert set(filter(is_private, used - own)) == set()


def test_only_one_module_uses_the_internals_of_numba():
    def sources(tree):
        return [node.module or "" for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)]

    public = {"numba", "numba.extending"}
    users = {
        module
        for module, tree in MODULES.items()
        if {name for name in sources(tree) if name.startswith("numba")} - public
    }
    assert users == {("jit", "internals")}
