"""The statistics of `segment`, which sees a whole recording at once.

`scaling` puts channels on one scale. The paper's way is `kfjs` or `wang_samworth`, then `paper`.
Our default is `seeded`, then `pruning`, which refits with `held_out`. Both ways end in `jumps`.
"""
