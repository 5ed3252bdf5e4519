"""GML, GraphML, GEXF and Pajek, by their specifications; and formats that are not read."""

import pytest

import fastcavity as fc
from cases import edges_of, written

GML = 'graph [ directed 1 node [ id 7 label "A" ] node [ id 3 label "B" ] %s ]'
GRAPHML = '<graphml><key id="w" for="edge" attr.name="weight"/><graph>%s</graph></graphml>'
GEXF = """<?xml version="1.0"?><gexf xmlns="http://gexf.net/1.3"><graph %s>
<attributes class="edge"><attribute id="0" title="sign"><default>+</default></attribute>
</attributes>
<nodes><node id="0" label="A"/><node id="1" label="B"/></nodes><edges>%s</edges></graph></gexf>"""
INHIBITS = '<attvalues><attvalue for="0" value="inhibits"/></attvalues>'
PAJEK = '% a comment\n*Network demo\n*Vertices 3\n1 "A" 0.1 0.2 ic Red\n2 B\n'


def edge(source, target, more="", inner=""):
    return f'<edge source="{source}" target="{target}" {more}>{inner}</edge>'


@pytest.mark.parametrize(
    ("content", "edges"),
    [
        (GML % "edge [ source 7 target 3 weight -1E+3 ] # note\n", "A>B -1000"),
        (GML % 'edge[source 3 target 7 value .5 graphics[fill "#ff"]]', "B>A 0.5"),
        (GML.replace('"A"', '"&#946;&amp;]&copy"') % "edge [ source 7 target 3 ]", "β&]&copy>B 1"),
        (GML.replace("directed 1", "") % 'edge [ source 7 target 3 sign "-" ]', "A=B -1"),
        ("graph [ directed 1 node [ id 1 ] node [ id 0 ] edge [ source 1 target 0 ] ]", "1>0 1"),
        (GRAPHML % (edge("A", "B", 'directed="false"') + edge("B", "C")), "A=B 1; B>C 1"),
        (GRAPHML % edge("A", "B", inner='<data key="w"> +2e-3 </data>'), "A>B 0.002"),
        (
            GRAPHML
            % (
                '<node id="n0"><data key="g"><Shape><NodeLabel>A</NodeLabel></Shape></data></node>'
                + edge("n0", "n0")
            ),
            "A>A 1",
        ),
        (GEXF % ("", edge(0, 1, inner=INHIBITS)), "A=B -1"),
        (
            GEXF % ('defaultedgetype="directed"', edge(0, 1) + edge(1, 0, 'weight="2"', INHIBITS)),
            "A>B 1; B>A -2",
        ),
        (GEXF % ('defaultedgetype="directed"', edge(0, 1, 'type="mutual"')), "A=B 1"),
        (PAJEK + "*arcs\n1 2 c Blue\n2 3 -2.5 w 3\n*Edges\n", "A>B 1; B>3 -2.5"),
        (PAJEK + "*Arcslist\n1 2 3\n*Edgeslist\n2 3\n", "A>B 1; A>3 1; B=3 1"),
        (PAJEK + "*Matrix\n0 2 0\n0 0 -1\n0.0 0 0\n", "A>B 2; B>3 -1"),
        (PAJEK + '*Arcs :1 "activates"\n1 2 3\n*Arcs :2 "inhibits"\n2 1\n', "A>B 3; B>A -1"),
    ],
)
def test_the_content_is_enough(write, content, edges):
    assert edges_of(fc.read_network(write("network", content))) == written(edges)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (GML[:-2] % "edge [ source 7 target 3 ]", "cut short"),
        (GML % "\nedge [ source 7 target 3 weight 1 5 ]", "line 2 has '5 ] ]'"),
        (GML % "edge [ source 7 target 3 weight 1 weight 2 ]", "'1 2' is neither"),
        (GML % "edge [ source 7 target 4 ]", "ends at 4, which is the id of no node"),
        (GML % "node [ id 3 ] edge [ source 7 target 3 ]", "two nodes have the id 3"),
        (GML % ("a [ " * 100_000 + "]" * 100_000), "no edges"),
        (GRAPHML % "<hyperedge/>", "hyperedges"),
        (GRAPHML % '<edge source="A"/>', "has no `target`"),
        (GEXF % ("", edge(0, 1, 'type="up"')), "neither directed nor undirected"),
        ('<!DOCTYPE g [<!ENTITY a "b">]><gexf/>', "never expanded"),
        (PAJEK + "*Arcs\n0 1\n", "line 7 has '0' in place of a vertex from 1 to 3"),
        (PAJEK + "*Matrix\n0 1 0\n", "3 cells for 3 vertices"),
        (PAJEK + "*Arcs\n1 2\n*Vertices 2\n", "line 8.*Save one network alone"),
        ("*Vertices 99999999999\n*Arcs\n1 2\n", "past the limit"),
        ('<?xml version="1.0"?>\n<!-- a model -->\n<sbml level="3"/>', "is SBML"),
        ('<?xml version="1.0"?><pathway/>', "opens with 'pathway' is not read"),
        ('/* x */\nstrict graph "my net" {\na -- b\n}', "Graphviz DOT"),
        ("A, B & !C\nB, A\n", "Boolean rules"),
        ("# rules\r\nA* = B and not (C or A)\r\nB* = A\r\n", "Boolean rules"),
        ("A = NOT B\nB = A\n", "Boolean rules"),
    ],
    ids=lambda text: text[-40:],
)
def test_refusals(write, content, message):
    with pytest.raises(fc.InputError, match=message):
        fc.read_network(write("network", content))


def test_a_graph_that_changes_in_time_gets_a_warning(write):
    with pytest.warns(fc.ResultWarning, match="changes in time"):
        fc.read_network(write("n.gexf", GEXF % ('mode="dynamic"', edge(0, 1))))
