"""Detector state in a compacted topic: snapshots, and a journal of the samples since."""
