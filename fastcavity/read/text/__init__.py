"""Delimited text becomes a table here: first its cells, and then its titles, header and layout."""
