"""Compilation, threads and vector operations."""
