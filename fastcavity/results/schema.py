"""The dimensions of every variable in a result. docs/files.md gives their meaning."""

COORDINATES = ("temperature", "node", "bin", "step", "knockout")

_BY_SHAPE = {
    ("temperature",): """iterations residual converged mean_activity cycle_period cycle_nodes
        error_bound rounded_nodes drifting_nodes plain_converged clipped_nodes covariance_cutoff
        largest_standard_error largest_correction""",
    ("node",): "in_degree out_degree threshold clamp initial",
    ("bin_edge",): "bin_edges",
    ("temperature", "bin"): "histogram",
    ("temperature", "node"): "probability standard_error correction baseline",
    ("temperature", "edge"): "covariance",
    ("temperature", "step", "node"): "trajectory trajectory_standard_error",
    ("temperature", "knockout"): "effect knockout_iterations knockout_residual knockout_converged",
    ("temperature", "knockout_boundary"): "change_indptr",
    ("entry",): "change_node change",
}
DIMENSIONS: dict[str, tuple[str, ...]] = {name: (name,) for name in COORDINATES} | {
    name: shape for shape, names in _BY_SHAPE.items() for name in names.split()
}


def is_bulky(name: str) -> bool:
    """Bulky variables are written and read one temperature at a time."""
    shape = DIMENSIONS[name]
    return shape == ("entry",) or (len(shape) > 1 and shape[1] != "knockout")
