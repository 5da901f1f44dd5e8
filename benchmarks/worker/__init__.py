"""The worker's speed, memory and latency on a real broker: `python -m benchmarks.worker`."""
