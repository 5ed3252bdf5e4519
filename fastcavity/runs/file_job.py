"""The former name of `Job`, which tests/cli/test_cli.py still imports."""

from .job import Job as FileJob

__all__ = ["FileJob"]
