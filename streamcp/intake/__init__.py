"""Samples as users give them, made into ordered rows of numbers."""
