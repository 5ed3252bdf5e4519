"""One random network, saved by pandas and by polars in every kind of table, reads back the same."""

from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest

import fastcavity as fc
from cases import edges_of
from fastcavity.model.network import Origin
from fastcavity.read.experiments import read_measurements
from fastcavity.read.formats import columnar, workbooks

TEXT_NAMES = ["NA", "007", "SEPT2", "p 53", "NO", "1e3", "Wnt-β", "a,b", "x;y", "TRUE", "#7"]
ID_NAMES = [3, 7, 12, 500, 10**10, 123456789012345]
MAGNITUDES = [1, 2, 0.25, 1.125, 1125, 1e-05, 0.1]


@pytest.fixture(autouse=True)
def parse_in_this_process(monkeypatch):
    """A process for each read would take too long."""
    for module in (columnar, workbooks):
        monkeypatch.setattr(module, "in_child_process", lambda parse, *arguments: parse(*arguments))


def save_with_pandas(frame, stem, index):
    frame.to_csv(f"{stem}.csv", index=index, quoting=2)
    frame.to_excel(f"{stem}.xlsx", index=index)
    frame.to_excel(f"{stem}.ods", index=index)
    frame.to_parquet(f"{stem}.parquet", index=None if index else False)
    (frame if index else frame.reset_index(drop=True)).to_feather(f"{stem}.feather")


def save_with_polars(frame, stem):
    """Polars writes no ods."""
    frame.write_csv(f"{stem}.csv", quote_style="non_numeric")
    frame.write_excel(f"{stem}.xlsx")
    frame.write_parquet(f"{stem}.parquet")
    frame.write_ipc(f"{stem}.feather")


def saved_files(count):
    files = sorted(Path().iterdir())
    assert len(files) == count
    return files


@pytest.mark.parametrize("seed", range(6))
def test_an_edge_list(seed):
    random = np.random.default_rng(seed)
    names = [TEXT_NAMES, ID_NAMES][seed % 2]
    pairs = [divmod(n, len(names)) for n in random.choice(len(names) ** 2, 12, replace=False)]
    columns = {
        "source": [names[source] for source, _ in pairs],
        "target": [names[target] for _, target in pairs],
        "weight": random.choice(MAGNITUDES, len(pairs)).tolist(),
        "sign": [["+", "-", "inhibits", None][n] for n in random.integers(4, size=len(pairs))],
    }
    expected = {
        (str(source), str(target)): weight if sign == "+" else -weight
        for source, target, weight, sign in zip(*columns.values(), strict=True)
        if sign
    }
    columns = {str(key): columns[key] for key in random.permutation(list(columns))}

    plain = pd.DataFrame(columns)
    frames = {
        "plain": plain,
        "categorical": plain.astype("category").iloc[::-1],
        "nullable": plain.convert_dtypes().sample(frac=1, random_state=seed),
        "indexed": plain.set_index(["source", "target"]).sort_index(),
    }
    for stem, frame in frames.items():
        save_with_pandas(frame, stem, index=stem != "plain")
    frames["polars"] = pl.DataFrame(columns)
    frames["polars-categorical"] = frames["polars"].cast({pl.String: pl.Categorical})
    for stem in ("polars", "polars-categorical"):
        save_with_polars(frames[stem], stem)

    networks = {path.name: fc.read_network(path) for path in saved_files(28)}
    networks |= {stem: fc.Network.from_edges(frame) for stem, frame in frames.items()}
    for name, network in networks.items():
        assert edges_of(network) == pytest.approx(expected, rel=1e-15, abs=0), name
        assert list(network.names) == list(networks["plain.csv"].names), name


@pytest.mark.parametrize("seed", range(2))
def test_a_matrix(seed):
    random = np.random.default_rng(seed)
    names = list(map(str, random.permutation(TEXT_NAMES)[:6]))
    values = random.choice([0, 0, 0, 1, -2, 1.125], (6, 6))
    expected = {(names[r], names[c]): value for (r, c), value in np.ndenumerate(values) if value}
    plain = pd.DataFrame(values, names, names)
    save_with_pandas(plain, "plain", index=True)
    save_with_pandas(plain.where(plain != 0).convert_dtypes().iloc[::-1], "nullable", index=True)
    save_with_polars(pl.from_pandas(plain.reset_index(names="gene")), "polars")
    for path in saved_files(14):
        assert edges_of(fc.read_network(path)) == expected, path


@pytest.mark.parametrize("has_nodes_in_rows", [False, True])
def test_measurements(has_nodes_in_rows):
    network = fc.Network.from_edges(["NA", "007"], ["007", "p 53"], nodes=["NA", "007", "p 53"])
    plain = pd.DataFrame([[0.125, 1, None], [0, 0.5, 1]], ["wt", "1e3"], network.names, float)
    expected = {"wt": {0: 0.125, 1: 1}, "1e3": {0: 0, 1: 0.5, 2: 1}}
    plain = plain.T if has_nodes_in_rows else plain
    polars = pl.from_pandas(plain.reset_index(names="name"))
    save_with_pandas(plain.convert_dtypes(), "pandas", index=True)
    save_with_polars(polars, "polars")
    for source in (*saved_files(9), plain, polars):
        assert read_measurements(source, network, Origin(), None).conditions == expected, source
