"""Print a few minutes of one simulated phone as CSV, and its true changes on stderr.

python examples/record_phone.py > phone.csv
"""

import csv
import sys
from itertools import islice

from streamcp_connectors.phones import CHANNELS, RATE, bouts

if __name__ == "__main__":
    rows = csv.writer(sys.stdout, lineterminator="\n")
    rows.writerow(["time", *CHANNELS])
    for bout in islice(bouts(seed=0), 6):
        print(f"{bout.activity} from {bout.start / RATE} s", file=sys.stderr)
        for index, sample in enumerate(bout.values.tolist(), bout.start):
            rows.writerow([index / RATE, *sample])
