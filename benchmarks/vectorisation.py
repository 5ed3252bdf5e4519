"""Reads the machine code of each hot loop, to confirm that it multiplies whole vectors."""

import re
import tempfile
from collections.abc import Iterator

from .measuring import Row, run_python

# On x86 and on ARM.
_MULTIPLY = re.compile(r"^\s*(v?mul[sp]d|vfn?m(add|sub)\d+[sp]d|fmul|fmla|fmadd)\b.*", re.MULTILINE)
_PACKED = re.compile(r"pd\b|\.2d")


def vectorisation() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as cache:  # cached code cannot be inspected
        lines = run_python("-m", "benchmarks.vectorisation", NUMBA_CACHE_DIR=cache).splitlines()
    for name, packed, total in (line.split(",") for line in lines):
        detail = f"{packed} of {total} in the generated code"
        yield Row(f"{name}: share of multiplies on vectors", int(packed) / int(total), detail)


def _print_counts() -> None:
    import fastcavity as fc
    from fastcavity.cavity import batches, fourier, general_tables, tree

    from .updates import stars

    fc.solve(stars(2000), 0)
    fc.solve(fc.Network.from_edges(range(8), [8] * 8, range(1, 9)), 1)
    fc.solve(stars(100, is_real=True), 1)
    loops = {
        "batches": batches.update_batches.body,
        "general table": general_tables.update_general_nodes.body,
        "tree leaf": tree.build_leaves.body,
        "tree merge": tree.merge_level.body,
        "series": fourier.update_by_fourier.body,
    }
    for name, loop in loops.items():
        found = [match[0] for match in _MULTIPLY.finditer(loop.inspect_asm(loop.signatures[0]))]
        print(name, sum(bool(_PACKED.search(line)) for line in found), len(found), sep=",")


if __name__ == "__main__":
    _print_counts()
