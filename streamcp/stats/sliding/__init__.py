"""The statistics of one look at a sliding buffer, whose rows are channels."""
