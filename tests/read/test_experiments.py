"""Conditions, measurements and per-node tables."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fastcavity as fc
from fastcavity.model.network import Origin
from fastcavity.read.experiments import read_conditions, read_measurements
from fastcavity.read.node_table import read_node_table
from fastcavity.read.vocabulary import sign_of

NETWORK = fc.Network.from_edges(["A", "B"], ["B", "TP53"])
TABLE = "condition,TP53,A\nko,0,\nnone,,NA\nboth,0.25,1\n"
EXPECTED = {"ko": {2: 0}, "none": {}, "both": {2: 0.25, 0: 1}}
MIDAS = """TR:x:CellLine,TR:A,TR:Bi,DA:ALL,DV:TP53,DV:Z
1,0,0,0,7,0
1,0,0,9,0.1,0
1,1,1,9,0.2,0
1,1,1,9,0.4,0
1,0.5,0,9,NaN,0
"""


def measured(source, origin=None):
    return read_measurements(source, NETWORK, origin or Origin(), "fit.data")


def test_every_source_gives_the_same_conditions(write):
    frame = pd.read_csv(write("c.csv", TABLE))
    frame.to_csv("indexed.csv")
    frame.to_excel("c.xlsx", index=False, startrow=2, startcol=1)
    write(
        "c.txt", ("Our experiments\n" + TABLE.replace(",", ";").replace(".", ",")).encode("utf-16")
    )
    mapping = {"ko": {"TP53": 0}, "none": {"A": np.nan}, "both": {"TP53": 0.25, "A": True}}
    for source in ("c.csv", "indexed.csv", "c.txt", frame, frame.set_index("condition"), mapping):
        conditions = read_conditions(source, NETWORK, Origin(), None)
        assert list(conditions.items()) == list(EXPECTED.items())
        assert measured(source).conditions == EXPECTED
    assert measured(Path("c.xlsx")).conditions == EXPECTED


def test_names_beside_values_are_one_condition(write):
    flat = {"A": 0.5, "Z": 7, "B": np.nan}
    series = pd.Series(flat)
    series.to_csv("s.csv")
    bare = write("t.txt", "A 0.5\nZ 7\nB NA\n")
    for source in (flat, series, "s.csv", bare, series.to_frame("P"), series.reset_index()):
        found = measured(source)
        assert (found.conditions, found.clamps, found.unknown) == ({"": {0: 0.5}}, None, ["Z"])
    assert measured(write("one.csv", "condition,B\nA,1\n")).conditions == {"A": {1: 1}}


def test_the_names_may_stand_anywhere_and_other_columns_hold_anything(write):
    table = write("t.csv", "A,Remarks,Condition\n0.5,checked,e\u0301\n")
    for source in (table, pd.read_csv(table)):
        assert (measured(source).conditions, measured(source).unknown) == (
            {"é": {0: 0.5}},
            ["Remarks"],
        )


def test_a_row_of_totals_gets_a_warning(write):
    origin = Origin()
    measured(write("t.csv", TABLE + "Total,0.25,1\n"), origin)
    assert "'Total' was read as a condition" in origin.warnings[0]


def test_midas(write):
    origin = Origin()
    found = measured(write("m.csv", MIDAS), origin)
    assert found.clamps == {"control": {0: 0}, "A+Bi": {0: 1, 1: 0}, "A=0.5": {0: 0.5}}
    assert found.conditions == {"control": {2: 0.1}, "A+Bi": {2: pytest.approx(0.3)}, "A=0.5": {}}
    assert found.unknown == ["Z"]
    assert "replicates averaged for 1 measurement" in str(origin.notes)
    assert read_conditions(pd.read_csv("m.csv"), NETWORK, origin, None) == found.clamps


def test_the_dream_liver_data(shared):
    network = fc.read_network(shared / "networks/cellnopt_LiverPKNDREAM.sif")
    path = shared / "networks/cellnopt_LiverDataDREAMMIDAS.csv"
    found = read_measurements(path, network, Origin(), None)
    assert (len(found.conditions), sum(map(len, found.conditions.values()))) == (25, 165)
    clamps = {network.names[node]: value for node, value in found.clamps["igf1+mek12i"].items()}
    assert clamps == {"igf1": 1, "il1a": 0, "tgfa": 0, "tnfa": 0, "mek12": 0}
    assert found.conditions["igf1+mek12i"][network.names.tolist().index("akt")] == 0.8095


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TABLE.replace("TP53", "TP35"), "column 2: no node is called 'TP35'. Did you mean 'TP53'"),
        (TABLE + "x,1,2\n", "line 5, column 3: 'A' is 2, which is not from 0 to 1"),
        (TABLE + "x,on,1\n", "line 5, column 2: 'on' is not a number"),
        (TABLE + ",1,1\n", "line 5: this condition has no name"),
        ("A,B\n0,1\n1,0\n", "Put the conditions' names before it"),
        ("condition,A,A\nx,0,1\n", "'A' is given twice"),
        (MIDAS.replace("TR:Bi", "TR:Ci"), "no node is called 'Ci'"),
        (MIDAS + "1,1,0.5,9,0,0\n", "line 7, column 3.*An inhibitor is 0 or 1"),
    ],
)
def test_bad_conditions(write, content, message):
    with pytest.raises(fc.InputError, match=message) as caught:
        read_conditions(write("c.csv", content), NETWORK, Origin(), "conditions")
    assert caught.value.key == "conditions"


def test_bad_measurements(write):
    with pytest.raises(fc.InputError, match=r"fit.data: .*condition 'x', 'A'.*Scale each"):
        measured({"x": {"A": 12}})
    with pytest.raises(fc.InputError, match="no node of the network has a measurement"):
        measured(write("t.csv", "gene,ko,wt\nX,0,1\nY,1,1\n"))


def test_per_node_tables_with_gaps_strangers_and_signs():
    def read(text, kind="threshold", **options):
        return read_node_table(Path("t"), text.encode(), kind, None, NETWORK, origin, **options)

    origin = Origin()
    assert read("A,NA\nB,2\nTP53,\n") == {"B": 2}
    assert read("Z,1\nB,2\n", unknown="ignore") == {"B": 2}
    assert ["2 rows with no value" in origin.notes[0], "('Z')" in origin.notes[1]] == [True, True]
    with pytest.raises(fc.InputError, match=r"line 2: no node is called 'Z'.*`unknown: ignore`"):
        read("B,2\nZ,1\n")
    for header in ("", "neuron,class\n"):
        signs = read(f"{header}A,inhibitory\nB,+1\nTP53,unknown\n", "source_sign")
        assert signs == {"A": -1, "B": 1}
    with pytest.raises(fc.InputError, match="line 1: 2 is not a sign"):
        read("A,2\n", "source_sign")


def test_sign_of():
    words = ["Inhibits", "up-regulates activity", "-1", "2", "unknown", "increases degradation"]
    assert list(map(sign_of, words)) == [-1, 1, -1, None, None, None]


def test_each_note_names_its_file_once(write):
    path, origin = write("both.csv", "# made up\n" + MIDAS), Origin()
    read_conditions(path, NETWORK, origin, "conditions")
    measured(path, origin)
    assert origin.notes.count("both.csv: 1 comment line skipped") == 1
    assert all(note.startswith("both.csv") for note in origin.notes)


def test_compare_says_what_it_left_out_of_a_table(write, cli):
    fc.solve(NETWORK, 1, conditions=write("m.csv", MIDAS)).save("a.h5")
    assert "m.csv: only the latest time is used (9)" in cli("compare", "a.h5", "m.csv").stdout


@pytest.mark.parametrize(
    "content",
    [
        "gene,ko,wt\nTP53,0,1\nA,1,\n",
        ",symbol,ko,wt,ko\n0,TP53,0,1,0\n1,A,1,NA,1\n",
        "ko\twt\nTP53\t0\t1\nA\t1\tNA\n",
        "ko,wt,gene\n0,1,TP53\n1,,A\n",
    ],
)
def test_nodes_may_be_in_rows(write, content):
    path = write("t.csv", content)
    expected = {"ko": {2: 0, 0: 1}, "wt": {2: 1}}
    assert read_conditions(path, NETWORK, Origin(), None) == measured(path).conditions == expected


def test_a_row_for_each_single_value_is_refused_as_such(write):
    with pytest.raises(fc.InputError, match="line 2: each row holds one value"):
        measured(write("t.csv", "condition,node,value\nko,TP53,0\nko,A,1\n"))


def test_replicates_with_different_clamps_get_a_warning(write):
    origin = Origin()
    assert read_conditions(write("c.csv", TABLE + "ko,0,\n"), NETWORK, origin, None) == EXPECTED
    assert not origin.warnings
    clamps = read_conditions(write("c.csv", TABLE + "ko,1,\n"), NETWORK, origin, None)
    assert clamps["ko"] == {2: 0.5}
    assert "'ko' give different clamps" in origin.warnings[0]


def test_a_table_takes_truth_values_but_cannot_free_a_node(write):
    frame = pd.DataFrame({"A": [True, False]}, index=["on", "off"])
    assert read_conditions(frame, NETWORK, Origin(), None) == {"on": {0: 1}, "off": {0: 0}}
    with pytest.raises(fc.InputError, match="'free' is not a number"):
        fc.solve(NETWORK, 1, clamp={"A": 1}, conditions=write("t.csv", "condition,A\nx,free\n"))


def test_values_without_names_are_refused_as_such(write):
    with pytest.raises(fc.InputError, match="line 3 and line 4: these rows have no name"):
        fc.solve(NETWORK, 1, threshold={"file": write("t.csv", "node,value\nA,1\n,2\n,3\n")})
