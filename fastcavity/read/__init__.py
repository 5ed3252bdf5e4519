"""Files and Python objects become networks and tables of values here.

Start at `sources.read_network`. `formats/detection.py` picks the reader of a file, and `text/`
turns delimited text into a table. `edge_list.py` and `matrices.py` turn a table into rows of
(source, target, weight), and `assembly.py` turns those into the CSR arrays. `node_table.py` and
`experiments.py` read the tables that go with a network.
"""
