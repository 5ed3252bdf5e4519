"""The fit of thresholds and weights to measurements."""
