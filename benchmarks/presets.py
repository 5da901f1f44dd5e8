"""Choose the activity preset's main settings without each set: python -m benchmarks.presets"""

from argparse import ArgumentParser
from itertools import product

from benchmarks.accuracy_phones import PHONES, measure
from benchmarks.recordings import add_data_flag, load
from benchmarks.report import Table

GRID = {"noise_floor": (0.21, 0.24, 0.27), "max_correlation": (0.1, 0.2)}


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    add_data_flag(parser)
    sets = {name: load(parser.parse_args().data / name) for name in PHONES}
    f1 = {
        values: {
            name: measure(recordings, **dict(zip(GRID, values, strict=True)))["f1"]
            for name, recordings in sets.items()
        }
        for values in product(*GRID.values())
    }
    table = Table("set left out", *GRID, "its F1")
    for name in sets:
        chosen = max(f1, key=lambda values: sum(f1[values].values()) - f1[values][name])
        table.add(name, *chosen, f"{f1[chosen][name]:.3f}")


if __name__ == "__main__":
    main()
