"""CellNOpt's MIDAS files, which hold the treatments (TR:), times (DA:) and measurements (DV:)."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from .._errors import counted, quote
from ..model.network import Csr, Origin, find_nodes, node_test
from .condition_table import Entries
from .node_table import no_such_node

_PLACEHOLDERS = ("nocyto", "noinhib", "nolig")  # stand for no treatment


def split_midas(
    entries: Entries, network: Csr, origin: Origin
) -> tuple[dict[str, dict[int, float]], Entries]:
    """Each condition's clamps, and the measurements at the latest time, with their replicates."""
    grid = entries.value.reshape(len(entries.conditions), -1)
    header = entries.heading[: grid.shape[1]]
    source = Path(entries.places.origin).name
    treatments = _treatments(header, network, entries)
    clamps: dict[str, dict[int, float]] = {}
    names = []
    for row, values in enumerate(np.nan_to_num(grid).tolist()):
        for n, (label, _, inhibits) in treatments.items():
            if not (values[n] in (0, 1) if inhibits else 0 <= values[n] <= 1):
                rule = "An inhibitor is 0 or 1" if inhibits else "Scale a stimulus to [0, 1]"
                message = f"{quote(label)} is {values[n]:g}. {rule}."
                raise entries.places.error(message, row * len(header) + n)
        given = [(label, values[n]) for n, (label, _, _) in treatments.items() if values[n]]
        names.append("+".join(t if v == 1 else f"{t}={v!r}" for t, v in given) or "control")
        clamps[names[-1]] = {
            node: values[n] for n, (_, node, inhibits) in treatments.items() if not inhibits
        } | {node: 0.0 for n, (_, node, inhibits) in treatments.items() if inhibits and values[n]}
    cell_lines = [n for n, heading in enumerate(header) if heading.lower().endswith(":cellline")]
    if len(np.unique(np.nan_to_num(grid[:, cell_lines]), axis=0)) > 1:
        origin.warnings.append(
            f"{source} holds several cell lines, which were treated as one. Keep the rows of one."
        )

    is_kept, latest = np.zeros(grid.shape, bool), set()
    for n in (n for n, heading in enumerate(header) if heading.startswith("DV:")):
        clocks = [header.index(h) for h in (f"DA:{header[n][3:]}", "DA:ALL") if h in header]
        if not clocks:
            message = f"{quote(header[n])} has no time. Add the column DA:ALL."
            raise entries.places.error(message, n)
        times = np.nan_to_num(grid[:, clocks[0]], nan=-np.inf)
        is_kept[:, n] = times == times.max()
        latest.add(f"{times.max():g}")
    origin.notes.append(f"{source}: MIDAS, {counted(len(clamps), 'condition')}")
    if latest:
        times_used = ", ".join(sorted(latest))
        origin.notes.append(f"{source}: only the latest time is used ({times_used})")
    kept, number = np.flatnonzero(is_kept), {name: n for n, name in enumerate(clamps)}
    return clamps, Entries(
        list(clamps),
        np.array([number[name] for name in names])[entries.row[kept]],
        [entries.heading[entry][3:] for entry in kept],
        entries.value[kept],
        replace(entries.places, of_row=lambda entry: entries.places.of_row(kept[entry])),
        is_midas=True,
    )


def _treatments(
    header: list[str], network: Csr, entries: Entries
) -> dict[int, tuple[str, int, bool]]:
    """For each column of treatments: its label, its node, and whether it inhibits that."""
    is_node, treatments = node_test(network), {}
    for n, heading in enumerate(header):
        label, _, kind = heading[3:].partition(":")
        if (
            not heading.startswith("TR:")
            or kind.lower() == "cellline"
            or label.lower() in _PLACEHOLDERS
        ):
            continue
        name = label if is_node(label) else label.removesuffix("i")
        if not is_node(name):
            remedy = "Correct the heading, or remove this treatment's column and rows."
            raise entries.places.error(f"{no_such_node(network, label)} {remedy}", n)
        if header.index(heading) != n:
            raise entries.places.error(f"{quote(heading)} is repeated. Keep one.", n)
        inhibits = name != label or kind.lower().startswith("inhibitor")
        label = f"{name}i" if inhibits else name
        treatments[n] = label, int(find_nodes(network, [name])[0]), inhibits
    return treatments
