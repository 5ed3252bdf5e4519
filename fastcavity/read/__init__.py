"""Files and foreign objects to networks, per-node values and measurements."""
