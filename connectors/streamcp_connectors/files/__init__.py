"""Recordings on disk, read as batches of samples."""
