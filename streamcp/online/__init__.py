"""The streaming detector: ordering, window features, the buffer and saved state."""
