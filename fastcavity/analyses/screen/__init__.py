"""The knockout screen."""
