"""What is normal for a stream: its outliers, repeats, drift, cycles, season and shared causes.

Channels go in groups of eight (see `kernels.lanes`). A `series` is one group over time, (time, 8).
A `table` has a row for each figure and a lane for each channel, and its module names the rows.
"""
