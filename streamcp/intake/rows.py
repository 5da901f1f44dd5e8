"""What every stage takes a row to be."""

LARGEST_VALUE = 1e30
"""Anything beyond this is an instrument's code for "no reading", and counts as missing."""
INDEX, TIME = 0, 1
"""The columns of a table of stamps: each row's place in the input, and its time."""
