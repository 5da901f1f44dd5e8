"""Faults under load on a real broker: `python -m benchmarks.faults`."""
