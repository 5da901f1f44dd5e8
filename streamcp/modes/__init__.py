"""Recognise the states that a stream returns to, and number them (docs/modes.md)."""
