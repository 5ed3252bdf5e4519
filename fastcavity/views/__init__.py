"""Plots, tables and printed reports."""
