"""Read networks and tables of values from files and from Python objects.

Start at `constructors.read_network`. `formats/detection.py` picks the reader of a file. A reader
gives a table, a matrix or a graph, `edge_list.py` and `matrices.py` turn those into edges, and
`assembly.py` turns the edges into the CSR arrays. `node_table.py` and `experiments.py` read the
tables that go with a network.

Four rules hold for every table, and each is enforced in one place:

1. Every source becomes the same table of typed columns (`tabular.py`).
2. A cell that cannot be converted is an error, and never a blank or a zero (`cells.py`).
3. Every row and column is accounted for (`Table.read` and `roles.account_for_unused`).
4. Titles, headers and row labels are found in one place (`structure.py`).
"""
