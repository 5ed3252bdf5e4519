"""Workbooks, Parquet, Feather, MATLAB and NumPy archives."""

import datetime
import io
import zipfile
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet as pq
import pytest
import scipy.io
import scipy.sparse
import xlwt

import fastcavity as fc
from cases import edges_of, written
from fastcavity import _limits

ROWS = [["source", "target", "weight"], ["A", 7, 0.5], [7, "NA", -1], ["NA", "A", 2]]
EDGES = written("A>7 0.5; 7>NA -1; NA>A 2")
MATRIX = np.array([[0, 2, 0], [0, 0, -1.5], [0, 0, 0]])
NAMED = written("a>β 2; β>c d -1.5")


def read(name, **keys):
    return edges_of(fc.read_network(name, **keys))


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save("n.xlsx")
    return "n.xlsx"


def test_the_three_kinds_of_workbook_under_a_title():
    rows = [["Supplementary table 2", None, None], [None] * 3, *ROWS]
    pd.DataFrame(rows).to_excel("n.ods", header=False, index=False)
    book = xlwt.Workbook()
    sheet = book.add_sheet("Edges")
    for r, row in enumerate(rows):
        for c, cell in enumerate(row):
            sheet.write(r, c + 1, cell)
    book.save("n.xls")
    for name in ("n.ods", "n.xls", workbook(Notes=[["Made by", "us"], ["in", "May"]], Edges=rows)):
        assert read(name) == EDGES, name


def test_a_workbook_with_two_networks_and_thresholds():
    matrix = [[None, "A", "B"], ["A", None, 3], ["B", -1, None]]
    name = workbook(Edges=ROWS, Matrix=matrix, Nodes=[["node", "threshold"], ["B", 0.25]])
    with pytest.raises(fc.InputError, match=r"'Edges', 'Matrix' fits. Choose one with `sheet`"):
        read(name)
    with pytest.raises(fc.InputError, match=r"network.sheet.*Did you mean 'Matrix'"):
        read(name, sheet="matrix")
    network = fc.read_network(name, sheet="Matrix")
    assert edges_of(network) == written("A>B 3; B>A -1")
    assert fc.solve(network, 9, threshold={"file": name}).threshold.tolist() == [0, 0.25]


def test_format_settles_a_sheets_layout():
    name = workbook(Data=[[0, 1, 0], [0, 0, 1], [1, 0, 0]])
    with pytest.raises(fc.InputError, match="Set `format` to matrix or edges"):
        read(name)
    assert read(name, format="matrix") == written("0>1 1; 1>2 1; 2>0 1")


def test_a_gene_that_became_a_date_gets_a_warning():
    with pytest.warns(fc.ResultWarning, match="'2024-09-02' look like dates"):
        read(workbook(Edges=[*ROWS, [datetime.date(2024, 9, 2), "A", 1]]))


@pytest.mark.parametrize("cell", ["#DIV/0!", "=1+1"])
def test_an_error_or_an_uncomputed_formula_is_no_zero(cell):
    with pytest.raises(fc.InputError, match="sheet 'M', row 3, column 2"):
        read(workbook(M=[[None, "A", "B"], ["A", 0, 3], ["B", cell, 0]]))


@pytest.mark.parametrize("save", [pq.write_table, pyarrow.feather.write_feather])
def test_columns_of_any_type(save):
    columns = {
        "papers": [[1], [], [2, 3]],
        "post": pa.array([2**62 + 1, 5, 5], pa.uint64()),
        "pre": pa.array(["5", "x", "y"]).dictionary_encode(),
        "weight": pa.array([0.5, 2, 1], pa.float32()),
        "sign": pa.array(["-", "+", None], pa.large_string()),
    }
    save(pa.table(columns), "network")
    assert read("network") == written(f"5>{2**62 + 1} -0.5; x>5 2")


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"from": ["a", None], "to": ["b", "c"]}, r"row 1 \(from 0\): a source or target is blank"),
        ({"from": ["a", "b"], "to": ["b", "c"], "w": [1, None]}, "row 1.*the value is blank"),
        ({"from": ["a", "b"], "to": ["b", "c"], "w": [1, np.nan]}, "row 1.*NaN"),
        ({"from": [], "to": []}, "empty"),
    ],
)
def test_bad_columns(columns, message):
    pq.write_table(pa.table(columns), "n.parquet")
    with pytest.raises(fc.InputError, match=message):
        read("n.parquet")


@pytest.mark.parametrize("ids", [(0, 2, 10), (-5, 2, 10), (1, 2, 2**62 + 1)])
def test_whole_numbers_name_nodes_as_they_do_in_text(ids):
    frame = pd.DataFrame({"source": ids, "target": np.roll(ids, 1), "weight": [1, -2, 3]})
    frame.to_parquet("n.parquet", row_group_size=1)
    frame.to_csv("n.csv", index=False)
    keys = {"columns": {"source": 1, "target": 2}}
    columnar, text = (fc.read_network(name, **keys) for name in ("n.parquet", "n.csv"))
    assert (edges_of(columnar), list(columnar.names)) == (edges_of(text), list(text.names))
    assert edges_of(columnar)[str(ids[0]), str(ids[2])] == 1


def test_a_row_with_a_node_alone_in_parquet():
    pq.write_table(pa.table({"source": [1, 3], "target": [2, None], "weight": [-1, None]}), "n")
    assert fc.read_network("n").names.tolist() == ["1", "2", "3"]


def test_matlab_variables():
    names = np.array(["a", "β", "c d"], object)
    problem = {"A": scipy.sparse.csc_array(MATRIX), "id": 5, "aux": {}}
    scipy.io.savemat("n.mat", {"Problem": problem, "names": names}, do_compression=True)
    assert read("n.mat") == NAMED
    scipy.io.savemat("n.mat", {"J": MATRIX, "K": MATRIX > 0, "theta": np.ones(3)})
    with pytest.raises(fc.InputError, match=r"'J', 'K' fits. Choose one with `sheet`"):
        read("n.mat")
    assert read("n.mat", sheet="J", rows="target") == written("1>0 2; 2>1 -1.5")


def matlab_7_3(fill):
    with h5py.File("n.mat", "w", userblock_size=512) as file:
        fill(file)
    with Path("n.mat").open("r+b") as file:
        file.write(b"MATLAB 7.0 MAT-file")
    return "n.mat"


def test_matlab_7_3_stores_by_columns():
    def fill(file):
        file["dense"], columns = MATRIX.T, scipy.sparse.csc_array(MATRIX)
        file["s/A/data"] = columns.data
        file["s/A/ir"], file["s/A/jc"] = columns.indices.astype("u8"), columns.indptr.astype("u8")
        file["s/A"].attrs["MATLAB_sparse"] = np.uint64(3)
        file["names"] = np.empty((1, 3), h5py.ref_dtype)
        file["names"].attrs["MATLAB_class"] = np.bytes_("cell")
        for n, name in enumerate(["a", "β", "c d"]):
            text = file.create_dataset(f"#refs#/{n}", data=[[ord(c)] for c in name], dtype="u2")
            text.attrs["MATLAB_class"], file["names"][0, n] = np.bytes_("char"), text.ref

    assert read(matlab_7_3(fill), sheet="dense") == NAMED
    assert read("n.mat", sheet="s.A") == NAMED


def test_a_matlab_file_never_opens_another(write):
    other = write("other", MATRIX.tobytes())
    name = matlab_7_3(lambda file: file.create_dataset("A", (3, 3), "f8", external=str(other)))
    with pytest.raises(fc.InputError, match="points to other files"):
        read(name)


def test_an_archive_of_several_arrays():
    np.savez("n.npz", J=MATRIX, H=np.ones(3))
    assert read("n.npz") == written("0>1 2; 1>2 -1.5")
    with pytest.raises(fc.InputError, match="no square matrix of numbers in 'H'"):
        read("n.npz", sheet="H")


@pytest.mark.parametrize("suffix", ["xlsx", "parquet", "feather", "mat"])
def test_a_file_cut_short_is_refused(write, suffix):
    frame, data = pd.DataFrame({"from": ["a"] * 50, "to": range(50)}), io.BytesIO()
    savers = {"xlsx": frame.to_excel, "parquet": frame.to_parquet, "feather": frame.to_feather}
    savers.get(suffix, lambda file: scipy.io.savemat(file, {"A": np.eye(9)}))(data)
    with pytest.raises(fc.InputError, match="is not a readable"):
        read(write("network", data.getvalue()[:-40]))


def test_what_unpacks_too_far_is_refused(monkeypatch):
    monkeypatch.setattr(_limits, "COMPRESSION_GRACE_BYTES", 10_000)
    long = pa.DictionaryArray.from_arrays(np.zeros(10**5, "i4"), ["x" * 10**5])  # 10 GB
    pq.write_table(pa.table({"a": long, "b": long}), "long.parquet", store_schema=False)
    pq.write_table(pa.table({"a": np.zeros(10**6), "b": np.zeros(10**6)}), "many.parquet")
    with zipfile.ZipFile(workbook(Edges=ROWS), "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", bytes(10**7))
    for name in ("long.parquet", "many.parquet", "n.xlsx"):
        with pytest.raises(fc.InputError, match="expands past the limit"):
            read(name)


@pytest.mark.skipif("sys.platform != 'linux'")
def test_parsers_run_under_a_cap_on_memory():
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save("n.xlsx")
    long = pa.DictionaryArray.from_arrays(np.zeros(10**5, "i4"), ["x" * 10**5])
    pyarrow.feather.write_feather(pa.table({"a": long}), "n.feather")
    matlab_7_3(lambda file: file.create_dataset("A", (30_000, 30_000), "f8"))
    for name in ("n.xlsx", "n.feather", "n.mat"):
        with pytest.raises(fc.InputError, match="limit"):
            read(name)
