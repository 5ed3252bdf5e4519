import ast

LAYERS = [
    "kernels",
    "config",
    "network",
    "io",
    "model",
    "results",
    "methods",
    "analyses",
    "views",
    "batch",
    "_api",
    "cli",
]


def imports_of(path, package):
    """Each import as its first name: a folder or module of the package, or a library."""
    folders = path.relative_to(package).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = folders[: len(folders) + 1 - node.level] if node.level else ()
            for alias in node.names:
                yield (*base, *(node.module or alias.name).split("."))[0]


def test_imports_run_one_way_and_only_kernels_use_numba(root):
    package, seen = root / "fastcavity", set()
    for path in package.rglob("*.py"):
        layer = path.relative_to(package).parts[0].removesuffix(".py")
        if layer not in ("__init__", "__main__"):
            later = LAYERS[LAYERS.index(layer) + 1 :] if layer in LAYERS else LAYERS
            banned = {*later, *(["numba"] if layer != "kernels" else [])}
            found = set(imports_of(path, package))
            assert not found & banned, path
            seen |= found
    assert seen >= {*LAYERS[:-2], "numba"}
