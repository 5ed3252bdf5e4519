"""The cavity update to first order in the equal-time covariances. See docs/corrections.md."""
