"""A large edge list with text names, against pyarrow's parse of it; and the same as Parquet."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv, parquet

import fastcavity as fc

from .measuring import OUTPUT, Row, median_seconds, peak_bytes, require_agreement, versus

ROWS = 10**7
_ROWS_PER_NAME = 10


def _write_edges(path: Path, rows: int) -> int:
    """Distinct pairs in random order. Returns the sum of the signs."""
    random, count = np.random.default_rng(0), rows // _ROWS_PER_NAME
    names = pa.array([f"GENE{n}" for n in range(count)])
    source, target = np.divmod(random.choice(count**2, rows, replace=False), count)
    signs = random.choice([1, -1], rows)
    table = pa.table({"source": names.take(source), "target": names.take(target), "sign": signs})
    csv.write_csv(table, path, csv.WriteOptions(quoting_style="none"))
    parquet.write_table(table, path.with_suffix(".parquet"))
    return int(signs.sum())


def reading() -> Iterator[Row]:
    with tempfile.TemporaryDirectory(dir=OUTPUT.resolve()) as folder:
        large, small = Path(folder, "large.csv"), Path(folder, "small.csv")
        total = _write_edges(large, ROWS)
        _write_edges(small, ROWS // 4)
        for path in (large, large.with_suffix(".parquet")):
            network = fc.read_network(path)
            require_agreement([network.edges, network.weights.sum()], [ROWS, total], 0)
        # A read is faster after a large one, whose memory it reuses. Both follow the small one.
        ours, arrow, quarter, columnar, _ = median_seconds(
            lambda: fc.read_network(large),
            lambda: csv.read_csv(large),
            lambda: fc.read_network(small),
            lambda: fc.read_network(large.with_suffix(".parquet")),
            lambda: fc.read_network(small),
            rounds=5,
        )
        peak = peak_bytes("import sys, fastcavity; fastcavity.read_network(sys.argv[1])", large)
    detail = f"{versus(ours, arrow)}; {network.nodes:,} names"
    yield Row("10,000,000 rows: time over pyarrow's parse", ours / arrow, detail, at_most=8)
    yield Row(
        "10,000,000 rows: peak bytes per edge", peak / ROWS, f"{peak / 1e9:.2f} GB", at_most=200
    )
    detail = versus(columnar, ours)
    yield Row("10,000,000 rows: Parquet's time over CSV's", columnar / ours, detail, at_most=1)
    yield Row("time per row over that of 2,500,000 rows", ours / quarter / 4, versus(ours, quarter))
