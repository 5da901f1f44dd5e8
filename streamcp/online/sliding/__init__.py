"""The statistics of one look at a sliding buffer.

Channels go in groups of eight (see `lanes`). A `series` is one group over time, (time, 8). A table
has a column for each channel, and `first` is the column at which a group begins.
"""
