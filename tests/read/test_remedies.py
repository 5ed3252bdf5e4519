"""Each error or warning names a key, and that key gives the right network without complaint."""

import re

import pytest
from ruamel.yaml import YAML

import fastcavity as fc
from cases import edges_of, written

SIGNS = {"signs": {"up": 1, "down": -1, "binds": "unsigned"}}
EDGES = {"format": "edges"}

REMEDIES = [
    ("A,B,up\nB,C,down\nC,A,binds\n", SIGNS, "A>B 1; B>C -1"),
    ("source,target,type\nA,B,1\nB,C,2\n", {"signs": {2: -1}}, "A>B 1; B>C -1"),
    ("source,target,sign\nA,B,1\nB,C,0\n", {"signs": {0: -1}}, "A>B 1; B>C -1"),
    ("A,B,pp\nB,C,pd\n", {"columns": {"weight": "none"}}, "A>B 1; B>C 1"),
    ("A,B,?\nB,C,dual\n", {"unsigned": "positive"}, "A>B 1; B>C 1"),
    ("A,B,2\nA,B,3\n", {"repeats": "sum"}, "A>B 5"),
    ("A\tB\t1,234\nB\tC\t2\n", {"decimal": "point"}, "A>B 1234; B>C 2"),
    ("A;B;1.234,5\nB;C;0,5\n", {"decimal": "comma"}, "A>B 1234.5; B>C 0.5"),
    ("A;x,B\nB;y,C\n", {"delimiter": "comma"}, "A;x>B 1; B;y>C 1"),
    ("0 1 0\n0 0 1\n1 0 0\n", {"format": "matrix"}, "0>1 1; 1>2 1; 2>0 1"),
    ("A,x and y\nB,A\n", EDGES, "A>x and y 1; B>A 1"),
    ("gene,partner,kind\nA,B,+\nB,C,-\n", {"columns": {"source": 1, "target": 2}}, "A>B 1; B>C -1"),
    ("p,q,r\nA,B,+\nB,C,-\n", {"header": False, "signs": {"r": 2}}, "p>q 2; A>B 1; B>C -1"),
    ("u v\nA B\nB C\n", {"header": False}, "u>v 1; A>B 1; B>C 1"),
    ("A,B,0.9,-\nB,C,0.8,+\n", {"columns": {"weight": 3, "sign": 4}}, "A>B -0.9; B>C 0.8"),
    ("from,to,source\na,b,x\n", {"columns": {"source": "from", "weight": "none"}}, "a>b 1"),
    ("source,target,p\nA,B,0.1\nB,C,0.2\n", {"columns": {"weight": "p"}}, "A>B 0.1; B>C 0.2"),
    ("1 2 1082040961\n3 2 1082155839\n", {"columns": {"weight": "none"}}, "1>2 1; 3>2 1"),
    ("AcrR,x,1\nx,acrR,2\n", {"ignore_case": True}, "AcrR>x 1; x>AcrR 2"),
    ("A&B,C,1\nA,B,-1\n", {"complex_separator": "&"}, None),
    ("ген,B,1\nB,C,2\n".encode("cp1251"), {"encoding": "cp1251"}, "ген>B 1; B>C 2"),
    ("target,A,B\nA,0,2\nB,0,0\n", {"rows": "target"}, "B>A 2"),
    ("4 3\n1 2\n2 3\n1 4\n", {"header": True}, "1>2 1; 2>3 1; 1>4 1"),
    ("4 3\n1 2\n2 3\n1 4\n", {"header": False}, "4>3 1; 1>2 1; 2>3 1; 1>4 1"),
    (
        "1 2 3\n2 3 1\n3 1 2\n4 1 4\n5 1 5\n6 2 1\n",
        EDGES,
        "1>2 3; 2>3 1; 3>1 2; 4>1 4; 5>1 5; 6>2 1",
    ),
]


@pytest.mark.parametrize(("content", "keys", "edges"), REMEDIES)
def test_the_remedy_works(write, content, keys, edges):
    path = write("network.txt", content)
    with pytest.raises((fc.InputError, fc.ResultWarning)) as complaint:
        fc.read_network(path)
    for key in keys:
        assert f"`{key}" in str(complaint.value)
    network = fc.read_network(path, **keys)
    assert edges_of(network) == written(edges) if edges else list(network.names) == ["A", "B", "C"]


@pytest.mark.parametrize(
    ("header", "edges"),
    [
        ("effect,score", ["A>B -1; B>C 1", "A>B -2; B>C 3"]),
        ("inhibitory,weight", ["A>B 2; B>C 3", "A>B -2; B>C 3"]),
    ],
)
def test_the_columns_that_a_warning_offers_keep_what_was_found(write, header, edges):
    path = write("n.csv", f"from,to,{header}\nA,B,-1,2\nB,C,1,3\n")
    with pytest.warns(fc.ResultWarning, match="not used") as caught:
        fc.read_network(path)
    said = str(caught[0].message)
    unused = re.search("not used: '(.*?)'", said)[1]
    offers = re.findall("`(columns: .*?)`", said.replace("NAME", unused))
    for offer, expected in zip(offers, reversed(edges), strict=True):
        assert edges_of(fc.read_network(path, **YAML().load(offer))) == written(expected)


@pytest.mark.parametrize(
    ("content", "keys", "readings"),
    [
        (
            "pre,post,kind: of link,weight\nA,B,x,2\nB,C,x,3\nC,A,a: b,4\n",
            {},
            ["A>B 2; B>C 3", "A>B 2; B>C 3; C=A 4", None, "A>B 2; B>C 3; C>A 4"],
        ),
        (
            "A,B,-,7,x\nB,C,+,9,y\n",
            {"columns": {"source": 2, "target": 1}},
            ["B>A -7; C>B 9", "B>A -1; C>B 1"],
        ),
        (
            "from,to,weight,mode\nA,B,2,+\nB,C,3,-\n",
            {"columns": {"weight": "weight"}},
            ["A>B 2; B>C -3", "A>B 2; B>C 3"],
        ),
        ("from,to,w,chem_weight\nA,B,2,\nB,C,,3\n", {}, ["A>B 2"]),
        ("from,to,sign\nA,B,TRUE\nB,C,FALSE\n", {}, ["A>B 1; B>C -1"]),
        ("A,B,2\nA,B,3\n", {}, ["A>B 5", "A>B 2.5"]),
    ],
)
def test_each_offer_can_be_pasted_into_a_config(write, content, keys, readings):
    """None marks an offer that needs the user's own words under `signs`."""
    path = write("n.csv", content)
    with pytest.raises((fc.InputError, fc.ResultWarning)) as complaint:
        fc.read_network(path, **keys)
    offers = re.findall(r"`(\w+: .*?)`", str(complaint.value))
    for offer, edges in zip(offers, readings, strict=True):
        if edges:
            assert edges_of(fc.read_network(path, **keys | YAML().load(offer))) == written(edges)
