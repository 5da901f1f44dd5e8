"""Faults under load on a real cluster: `python -m benchmarks.faults`."""
