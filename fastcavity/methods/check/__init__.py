"""The accuracy check."""
