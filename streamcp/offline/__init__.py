"""The statistics of `segment`, which sees a whole recording at once.

`scaling` comes first. The paper's way is then `kfjs` or `wang_samworth`, and the refit in `paper`.
The default is `pruning`: it takes candidates from `seeded`, judges them by `contrasts` and `score`,
and refits them along a `held_out` view. Both ways end in `jumps`, which makes the intervals.
"""
