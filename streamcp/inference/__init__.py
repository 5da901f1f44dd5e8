"""The paper: the refit of a change, and the laws of its interval."""
