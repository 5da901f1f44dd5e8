"""Kaul and Michailidis's simulations and application, run with `segment` (docs/paper.md)."""
