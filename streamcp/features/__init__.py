"""Windows of raw motion samples, and the features that describe them."""
