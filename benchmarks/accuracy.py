"""Each method's largest error over nodes, against a long simulation. It includes the failures."""

import warnings
from collections.abc import Iterator

import numpy as np
import scipy.sparse

import fastcavity as fc

from .measuring import OUTPUT, markdown_table, public_network

_METHODS = {"mean field": {"method": "mean_field"}, "cavity": {}, "pairs": {"correction": "pairs"}}
_PUBLIC = {
    "TRRUST": "trrust_rawdata.human.tsv",
    "CollecTRI": "collectri_decoupler.csv",
    "Fumiã cancer": "sfa_fumia2013_cancer.sif",
    "RACIPE EMT": "racipe_EMT_RACIPE.topo",
}


def _reciprocal(symmetry: int) -> fc.Network:
    """A random 3-regular graph of 200 nodes, with J_ji = symmetry × J_ij."""
    import networkx

    graph = networkx.random_regular_graph(3, 200, seed=0)
    upper = scipy.sparse.triu(networkx.to_scipy_sparse_array(graph, dtype=float))
    upper.data[:] = np.random.default_rng(0).choice([1, -1], upper.nnz)
    return fc.Network.from_scipy(upper + symmetry * upper.T)


def _networks() -> Iterator[tuple[str, fc.Network | None]]:
    yield "power law, 5,000 nodes", fc.power_law(5000, positive_fraction=0.621)
    for name, file in _PUBLIC.items():
        yield name, public_network(file)
    yield "3-regular, symmetric", _reciprocal(1)
    yield "3-regular, antisymmetric", _reciprocal(-1)


def _row(name: str, network: fc.Network, temperature: float) -> list[str]:
    model = {"temperature": temperature, "coupling": "auto"}
    simulated = fc.simulate(network, **model, replicas=256 if network.nodes > 1000 else 2048)
    cells = [name, f"{temperature:g}"]
    results = {label: fc.solve(network, **model, **solver) for label, solver in _METHODS.items()}
    for result in results.values():
        error = np.abs(result.probability - simulated.probability).max()
        cells.append(f"{error:.2g}" + ("" if result.converged[0] else ", not converged"))
    drift = ", still drifting" if simulated.drifting_nodes[0] else ""
    is_warned = any("reciprocal" in doubt for doubt in results["cavity"].warnings)
    return [*cells, f"{simulated.standard_error.max():.1g}{drift}", "yes" if is_warned else "no"]


def main() -> None:
    warnings.simplefilter("ignore", fc.ResultWarning)
    rows = []
    for name, network in _networks():
        if network:
            print(f"Simulating {name}", flush=True)
            rows += [_row(name, network, temperature) for temperature in (0.1, 0.4)]
    heading = ["network", "T", *_METHODS, "simulation's standard error", "warning"]
    report = markdown_table(heading, rows)
    OUTPUT.mkdir(exist_ok=True)
    (OUTPUT / "accuracy.md").write_text(report, "utf-8")
    print(report)


if __name__ == "__main__":
    main()
