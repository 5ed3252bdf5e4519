"""The layouts of well-known exports, with made-up rows and the keys that the manual gives."""

import re

import pytest
from ruamel.yaml import YAML

import fastcavity as fc
from cases import edges_of, written

EXPORTS = {
    "TRRUST": (
        "A|B|Activation|123;456\nB|C|Repression|789\nC|A|Unknown|12\n",
        "A>B 1; B>C -1",
    ),
    "CollecTRI": ("source,target,weight,PMID\nA,B,1.0,12\nB,C,-1.0,13;14\n", "A>B 1; B>C -1"),
    "OmniPath": (
        "source|target|source_genesymbol|target_genesymbol|is_directed|is_stimulation|"
        "is_inhibition|consensus_direction|consensus_stimulation|consensus_inhibition\n"
        "P1|P2|A|B|True|True|False|True|True|False\nP2|P3|B|C|True|False|True|True|False|True\n"
        "P3|P1|C|A|True|True|True|True|True|False\n",
        "A>B 1; B>C -1",
    ),
    "SIGNOR": (
        "ENTITYA|TYPEA|IDA|DATABASEA|ENTITYB|TYPEB|IDB|DATABASEB|EFFECT|MECHANISM|PMID|DIRECT|SCORE\n"
        "A|protein|P1|UNIPROT|B|protein|P2|UNIPROT|up-regulates activity|binding|1|t|0.7\n"
        "B|protein|P2|UNIPROT|C|protein|P3|UNIPROT|down-regulates quantity by repression||2|f|0.2\n"
        "C|protein|P3|UNIPROT|A|protein|P1|UNIPROT|unknown||3|t|0.4\n",
        "A>B 1; B>C -1",
    ),
    "RegulonDB": (
        "# Columns:\n1)regulatorId|2)regulatorName|3)RegulatorGeneName|4)regulatedId|"
        "5)regulatedName|6)function|7)confidenceLevel\n"
        "R1|AbcR|abcR|G1|abcR|-|S\nR2|ppGpp||G1|abcR|+|W\nR1|AbcR|abcR|G2|xyzS|-+|W\n",
        "abcR>abcR -1; ppGpp>abcR 1",
    ),
    "STRING": (
        "protein1 protein2 combined_score\n9.A 9.B 150\n9.B 9.A 150\n9.B 9.C 900\n",
        "9.A=9.B 150; 9.B=9.C 900",
    ),
    "pySCENIC": (
        "TF,target,importance,regulation,rho\nA,B,2.5,1,0.4\nB,C,0.5,-1,-0.2\nC,A,1.5,0,0.01\n",
        "A>B 2.5; B>C -0.5",
    ),
    "FlyWire": (
        "pre_root_id,post_root_id,neuropil,syn_count,nt_type\n"
        "71,72,AL_L,5,ACH\n71,72,AL_R,5,ACH\n72,73,LH_L,7,GLUT\n73,71,LH_L,6,DA\n",
        "71>72 10; 72>73 -7",
    ),
    "CellOracle": (
        "source,target,coef_mean,coef_abs,p,-logp\nA,B,0.3,0.3,1e-08,8\nA,C,-0.1,0.1,0.01,2\n",
        "A>B 0.3; A>C -0.1",
    ),
    "GENIE3 or GRNBoost2": (
        "TF,target,importance\nA,B,0.5\nB,C,0.002\nC,A,0.02\n",
        "A>B 0.5; C>A 0.02",
    ),
    "Reactome": (
        "Gene1|Gene2|Annotation|Direction|Score\nA|B|activated by|<-|1.00\nB|C|complex|-|1.00\n"
        "A|C|complex|-|0.9\nC|D|catalyze; catalyzed by|<->|1.00\n",
        "B>A 1; C=D 1",
    ),
    "Ising instance": ("3 2\n1 2 0.5\n2 3 -1\n", "1=2 0.5; 2=3 -1"),
    "Worm, Cook et al.": (
        "Source,Target,Weight,Type\nA,B,4,chemical\nA,B,1,electrical\nB,A,1,electrical\n",
        "A>B 5; B>A 1",
    ),
    "Worm, White et al.": (
        "pre,post,type,synapses\nA,B,chemical,4\nA,B,electrical,1\nB,C,electrical,2\n",
        "A>B 5; B>A 1; B=C 2",
    ),
    "Worm, Varshney et al.": (
        "Neuron 1,Neuron 2,Type,Nbr\nA,B,S,3\nB,A,R,3\nA,B,Sp,2\nB,A,Rp,2\nA,C,EJ,1\nC,A,EJ,1\n"
        "A,NMJ,NMJ,9\n",
        "A>B 5; A=C 1",
    ),
    "Cytoscape": (
        "interaction,name,selected,shared interaction,shared name\n"
        "activates,A (activates) B,false,activates,A (activates) B\n",
        "A>B 1",
    ),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_reads_with_the_manuals_keys(root, write, name):
    manual = (root / "docs/networks.md").read_text("utf-8")
    cell = re.search(rf"(?m)^\| {name} \| (.*?) \|", manual)[1]
    keys = YAML().load("\n".join(re.findall("`(.*?)`", cell))) or {}
    content, edges = EXPORTS[name]
    network = fc.read_network(write("export", content.replace("|", "\t")), **keys)
    assert edges_of(network) == written(edges)
