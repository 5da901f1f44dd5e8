"""Print the samples a second of claspy's ClaSS on a .npy series. Needs claspy, not streamcp."""

import sys
from time import process_time

import numpy as np
from claspy.streaming.segmentation import StreamingClaSPSegmentation

BUFFER = 5000


def seconds(series: list[float]) -> float:
    model = StreamingClaSPSegmentation(n_timepoints=BUFFER, n_warmup=BUFFER, window_size=50)
    start = process_time()
    for value in series:
        model.update(value)
    return process_time() - start


if __name__ == "__main__":
    series = np.load(sys.argv[1]).tolist()
    seconds(series[:BUFFER])  # Compiles its kernels.
    print(len(series) / seconds(series))
