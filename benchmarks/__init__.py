"""Measures bgen_fast against its targets and its peers: `python -m benchmarks --help`."""
