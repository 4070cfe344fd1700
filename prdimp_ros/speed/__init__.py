"""Measures time and memory, for `prdimp bench`."""
