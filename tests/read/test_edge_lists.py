"""One small file for each quirk. A file either gives the right edges or a clear refusal."""

import gzip
import re

import pytest

import fastcavity as fc
from cases import edges_of
from fastcavity import _limits
from fastcavity.read import names
from fastcavity.read.formats import delimited

CLEAN = "source,target,weight\nA,B,1\nB,C,-0.5\nC,A,2\nA,C,1\n"
EDGES = {("A", "B"): 1, ("B", "C"): -0.5, ("C", "A"): 2, ("A", "C"): 1}
BODY = CLEAN.partition("\n")[2]

SAME = {
    "clean": CLEAN,
    "no header": BODY,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "gzip": gzip.compress(CLEAN.encode()),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs and decimal commas": BODY.replace(",", "\t").replace(".", ","),
    "separator hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "runs of spaces": CLEAN.replace(",", "    "),
    "quotes": re.sub(r"[^,\n]+", r'"\g<0>"', CLEAN),
    "padding": CLEAN.replace(",", " ,  "),
    "no-break spaces": CLEAN.replace(",", "\xa0,"),
    "comments": "# made by hand\n" + CLEAN.replace("C,A", "% note\nC,A"),
    "commented header": "# weight\ttarget\tsource\n1\tB\tA\n-0.5\tC\tB\n2\tA\tC\n1\tC\tA\n",
    "title": "Supplementary table 2\n\n" + CLEAN,
    "padded title": "Supplementary table 2,,\n,,\n" + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n\n") + ",,\n",
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "other order and case": "WEIGHT,Target,SOURCE\n1,B,A\n-0.5,C,B\n2,A,C\n1,C,A\n",
    "pandas index": ",source,target,weight\n0,A,B,1\n1,B,C,-0.5\n2,C,A,2\n3,A,C,1\n",
    "R row names": '"from" "to" "w"\n"1" "A" "B" 1\n"2" "B" "C" -0.5\n"3" "C" "A" 2\n"4" "A" "C" 1',
    "a heading that is a number": CLEAN.replace("weight", "0"),
    "extra columns": "pmid,TF,note,Gene,weight\n9,A,x,B,1\n8,B,,C,-0.5\n7,C,y,A,2\n6,A,z,C,1\n",
    "unicode minus": CLEAN.replace("-", "\u2212"),
    "sign beside weight": "from,to,sign,weight\nA,B,+,1\nB,C,-,0.5\nC,A,+,2\nA,C,+,1\n",
    "equal rows twice": CLEAN + "A,B,1\n",
    "zero weight": CLEAN + "C,D,0\n",
    "unsigned row": CLEAN + "C,D,Unknown\n",
    "both signs": CLEAN + "C,D,1\nC,D,-1\n",
}

REFUSED = {
    "unknown word": (CLEAN + "C,D,actvation\n", r"line 6: 'actvation'.*Did you mean.*`signs`"),
    "blank weight": (CLEAN + "C,D,\n", "line 6: the value is blank"),
    "not a number": (CLEAN + "C,D,nan\n", "line 6"),
    "wide digit": (CLEAN + "C,D,\uff12\n", "line 6: '\uff12' is neither a number"),
    "matrix row as a comment": (
        "#REF!,1,0,0,0\n" + "0,0.5,0,1,0\n" * 4,
        "4 rows and 5 columns.*line 1 looks like a row but was skipped as a comment",
    ),
    "infinite": (CLEAN + "C,D,1e999\n", "line 6"),
    "blank name": (CLEAN + ",D,1\n", "line 6: a source or target is blank"),
    "shifted cells": (CLEAN + "C,D,1,5\n", "line 6: 4 cells"),
    "open quote": (CLEAN + '"C,D,1\nD,E,1\n', "line 6: a quote opens"),
    "other weight": (CLEAN + "C,A,3\n", "line 4 and line 6.*`repeats: sum`"),
    "thousands or decimals": ("A\tB\t1,234\nB\tC\t2\n", "line 1.*`decimal`"),
    "2 as a sign": ("source,target,type\nA,B,1\nB,C,2\n", r"line 3.*`signs: \{2: -1\}`"),
    "matrix or list": ("0 1 0\n0 0 1\n1 0 0\n", "Set `format`"),
    "matrix or numbered targets": ("a,b,c\nTP53,4193,1\nMYC,7015,1\n", "Set `format`"),
    "header only": ("source,target\n", "empty"),
    "empty": ("", "empty"),
    "all unsigned": ("A,B,unknown\nB,C,dual\n", "`unsigned: positive`"),
    "binary": (bytes(range(256)), "not"),
    "cut gzip": (gzip.compress(CLEAN.encode())[:-9], "damaged gzip"),
    "long line": (CLEAN + "x" * 2**21, "line 6: longer than the limit"),
}


@pytest.fixture(autouse=True, params=["small", "large"])
def either_path(request, monkeypatch):
    """Large files take other code, which must read everything the same way."""
    if request.param == "large":
        monkeypatch.setattr(delimited, "FAST_FROM_BYTES", 0)
        monkeypatch.setattr(names, "GROUPED_FROM_CELLS", 0)


@pytest.fixture
def read(write):
    return lambda content, **options: edges_of(fc.read_network(write("e.txt", content), **options))


@pytest.mark.parametrize("quirk", SAME)
def test_ordinary_variation_changes_nothing(read, quirk):
    assert read(SAME[quirk]) == EDGES


@pytest.mark.parametrize("fault", REFUSED)
def test_a_fault_is_named(read, fault):
    content, message = REFUSED[fault]
    with pytest.raises(fc.InputError, match=message):
        read(content)


@pytest.mark.parametrize("quirk", ["clean", "tabs", "quotes", "padding", "title", "pandas index"])
def test_arrow_reads_regular_files_that_are_large(read, quirk, monkeypatch, request):
    calls, by_python = [], delimited.TextTable.full_rows
    monkeypatch.setattr(delimited.TextTable, "full_rows", lambda t: calls.append(t) or by_python(t))
    assert read(SAME[quirk]) == EDGES
    assert bool(calls) == (request.node.callspec.params["either_path"] == "small")


def test_names_stay_as_typed(read):
    typed = [
        "NA",
        "NaN",
        "007",
        "7",
        "SEPT2",
        "p 53",
        "1e3",
        "NO",
        "null",
        "β-cat",
        "x" * 40,
        "=A1",
    ]
    pairs = list(zip(typed, typed[1:] + typed[:1], strict=True))
    assert read("".join(f"{a}\t{b}\t-1\n" for a, b in pairs)) == dict.fromkeys(pairs, -1)


@pytest.mark.parametrize(
    "ordered",
    [
        ["2", "10", "007", "1" * 16],
        ["9", "1" * 30],
        ["B", "Bb", "a" * 8, "a" * 9, "é"],
        ["a" * 30, "b"],
    ],
)
def test_nodes_are_sorted_whatever_the_order_of_the_rows(write, ordered):
    content = "from,to,sign\n" + "".join(f"{name},{name},+\n" for name in reversed(ordered))
    assert fc.read_network(write("e.csv", content)).names.tolist() == ordered


def test_a_gene_called_tf_is_no_header(read):
    assert read("TF\tTG\tActivation\nSRC\tTF\tREPRESSION\n") == {("TF", "TG"): 1, ("SRC", "TF"): -1}


def test_a_windows_code_page_is_read_with_a_warning(read):
    with pytest.warns(fc.ResultWarning, match="Windows-1252"):
        assert read("gène,µ,1\nµ,B,1\n".encode("cp1252")) == {("gène", "µ"): 1, ("µ", "B"): 1}
    assert read("ген,Б,1\nБ,B,1\n".encode("cp1251"), encoding="cp1251")["ген", "Б"] == 1


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("TF,entrez,mode\nP,41,1\nM,70,-1\n", {}, {("P", "41"): 1, ("M", "70"): -1}),
        ("P,M,1\nM,41,1\n41,7,1\n", {}, {("P", "M"): 1, ("M", "41"): 1, ("41", "7"): 1}),
        ("source target weight\nNA a,b 1\n", {}, {("NA", "a,b"): 1}),
        ("A B\nB C\n", {}, {("A", "B"): 1, ("B", "C"): 1}),
        ("A,B,up\nB,C,down\n", {"signs": {"up": 1, "down": -2}}, {("A", "B"): 1, ("B", "C"): -2}),
        ("A,B,?\nB,C,-\n", {"unsigned": "positive"}, {("A", "B"): 1, ("B", "C"): -1}),
        ("A,B,1\nA,B,2.5\n", {"repeats": "sum"}, {("A", "B"): 3.5}),
        ("AcrR,x,1\nx,acrR,2\n", {"ignore_case": True}, {("AcrR", "x"): 1, ("x", "AcrR"): 2}),
        ("A,B,5,2\n", {"columns": {"source": 2, "target": 1, "weight": 4}}, {("B", "A"): 2}),
        (
            "p,q,r\nA,B,5\n",
            {"columns": {"source": "Q", "target": "p", "weight": "r"}},
            {("B", "A"): 5},
        ),
        ("A\tB\t1,234\n", {"decimal": "point"}, {("A", "B"): 1234}),
        ("A\tB\t1,234\n", {"decimal": "comma"}, {("A", "B"): 1.234}),
        ("u,v\nA,B\n", {"header": True}, {("A", "B"): 1}),
        ("A;1,B\n", {"delimiter": "comma"}, {("A;1", "B"): 1}),
    ],
)
@pytest.mark.filterwarnings("ignore:The headings do not say")
def test_options(read, content, options, expected):
    assert read(content, **options) == expected


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"unsigned": "error"}, "line 7"),
        ({"repeats": "error"}, "line 2 and line 6"),
        ({"rows": "target"}, "would ignore"),
        ({"sheet": "Edges"}, "is read as text, which would ignore"),
        ({"format": "egdes"}, "network.format: expected auto or edges.*Did you mean 'edges'"),
        ({"columns": {"weight": "wieght"}}, "Did you mean 'weight'"),
    ],
)
def test_strict_options(read, options, message):
    with pytest.raises(fc.InputError, match=message):
        read(CLEAN + "A,B,1\nC,D,?\n", **options)


def test_what_was_dropped_is_counted_and_stored(write):
    content = CLEAN + "A,B,1\nC,D,?\nC,E,1\nC,E,-1\nE,E,0\nB,B,1\n"
    fc.solve(fc.read_network(write("e.csv", content)), 1).save("r.h5")
    expected = {
        "rows": 10,
        "unsigned_dropped": 1,
        "conflicts_dropped": 1,
        "zeros_dropped": 1,
        "self_loops": 1,
        "edges": 5,
        "reciprocal_share": 0.4,
    }
    assert expected.items() <= fc.load("r.h5").provenance["network"].items()


def test_a_compression_bomb_is_refused(read, monkeypatch):
    monkeypatch.setattr(_limits, "COMPRESSION_GRACE_BYTES", 10_000)
    with pytest.raises(fc.InputError, match="expands past the limit"):
        read(gzip.compress(b"A,B,1\n" * 500_000))


def test_many_names_of_many_lengths(read):
    pairs = [(f"{'g' * (n % 23)}{n}", f"t{n * 7 % 5000}") for n in range(60_000)]
    assert read("".join(f"{a}\t{b}\t1\n" for a, b in pairs)) == dict.fromkeys(pairs, 1)


@pytest.mark.parametrize("mark", [" ", ",", "\t", ";"])
@pytest.mark.parametrize("first", ["->", "-|"])
def test_a_blunt_arrow_is_no_delimiter(read, mark, first):
    content = f"LacI {first} TetR\nTetR -| cI\ncI -| LacI\n".replace(" ", mark)
    sign = 1 if first == "->" else -1
    assert read(content) == {("LacI", "TetR"): sign, ("TetR", "cI"): -1, ("cI", "LacI"): -1}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("A,B,0.9,-\nB,C,0.8,+\n", "weight: 3, sign: 4"),
        ("A\tB\t0.5\t-1\nB\tC\t0.7\t1\n", "weight: 3, sign: 4"),
        ("from,to,source\na,b,kegg\nb,c,kegg\n", "'from', 'source' could be the source"),
        ("% bip unweighted\n1 1\n1 2\n2 1\n", "bipartite"),
        ("a b {'weight': -2}\nb c {'weight': 1}\n", "write_weighted_edgelist"),
        ('"","V1","V2","V3"\n"1",0,1,0\n"2",0,0,-1\n"3",1,0,0\n', "could be a matrix"),
        ("heat shock B 1\nA B 1\nB C -1\nC D 1\nD A 1\n", "line 1: 4 cells"),
        ("source,target,weight\nA,B,0,5\nB,C,-1,5\n", "'0,5' may be one number"),
        ("targets, factors\nA, B\nB, !C\nC, A & B\n", "Boolean rules"),
    ],
)
def test_files_with_a_plausible_wrong_reading_are_refused(read, content, message):
    with pytest.raises(fc.InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("AcrR,x,1\nx,acrR,1\n", "differ only by case"),
        ("2-Sep,x,1\nx,y,1\n", "look like dates"),
        ("source,target,weight,inhibitory\nA,B,2,yes\nB,C,1,no\n", "not used: 'inhibitory'"),
        ("TF,target,score,regulation\na,b,12.5,1\nb,c,3.1,-1\n", "not used: 'score'"),
        ("key,left,right\n7,10,20\n9,20,30\n", "headings do not say"),
        ("103\t64\t23\tx\ty\n117\t84\t88\tx\tz\n", "which of the 5 columns"),
        ("B\tA\t0.4\nA\tB\t0.4\tC\t0.2\nC\tA\t0.2\nD\tA\t0.2\n", "after column 3"),
        ("1 2 1082040961\n3 2 1082155839\n", "Unix times"),
        ("1.0 2 1\n2.0 3 1\n3.0 1 1\n3.0 2 1\n4.0 1 1\n", "also occur without the decimals"),
        ("source,target,pvalue\nA,B,0.01\nB,C,0.02\n", "'pvalue' was taken as the weight"),
    ],
)
def test_suspect_names_and_columns_are_pointed_out(read, content, message):
    with pytest.warns(fc.ResultWarning, match=message):
        read(content)


@pytest.mark.parametrize(
    "header", ["bodyId_pre,bodyId_post,weight", "Kinase,Substrate,sign", "source,dest_gene,w"]
)
def test_headings_give_the_direction_in_either_order(read, header):
    expected = {("a", "b"): 1, ("b", "c"): -1}
    assert read(f"{header}\na,b,1\nb,c,-1\n") == expected
    assert read(",".join(header.split(",")[::-1]) + "\n1,b,a\n-1,c,b\n") == expected


def test_the_numbers_that_pandas_gives_columns_are_no_edge(read):
    assert read("0,1,2\na,b,1\nb,c,-1\n") == {("a", "b"): 1, ("b", "c"): -1}


@pytest.mark.parametrize("opening", ["% sym unweighted", "# Undirected graph: ties.txt"])
def test_a_list_that_declares_itself_undirected_acts_both_ways(read, opening):
    assert set(read(f"{opening}\na b\nb c\n")) == {("a", "b"), ("b", "a"), ("b", "c"), ("c", "b")}
