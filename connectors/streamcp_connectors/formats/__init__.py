"""Message formats: bytes in, batches of samples out."""
