"""Arrays in, arrays out: noise, preliminary detection, the refit and intervals."""
