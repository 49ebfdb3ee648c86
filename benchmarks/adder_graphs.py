"""Adders in the multiplier block, against the fewest known for published sets of taps.

    python benchmarks/adder_graphs.py PATH_TO_CSV

The file has the columns name, best_known_adders, proven_optimal (yes or no) and taps (integers,
separated by spaces). Without a file, random sets show how the search scales.
"""

import argparse
import csv
import random
import time
from pathlib import Path

from tapwright.hdl.adder_graph import Adder, find_adder_graph, odd_part
from tapwright.hdl.adder_graph.adder import depth

RANDOM_SETS = [(1, 24), (10, 16), (100, 16), (1000, 16), (10, 24), (100, 24), (500, 24)]
RANDOM_SETS += [(2000, 24), (10, 32), (100, 32), (300, 48)]


def checked_graph(constants: list[int]) -> tuple[tuple[Adder, ...], float]:
    """The graph, once its adders are seen to give every constant, and the CPU seconds it took."""
    start = time.process_time()
    graph = find_adder_graph(constants)
    seconds = time.process_time() - start
    made = {0, 1}
    for adder in graph:
        left, right = adder.left << adder.left_shift, adder.right << adder.right_shift
        total = left - right if adder.subtract else left + right
        if total != adder.value << adder.result_shift or not {adder.left, adder.right} <= made:
            raise SystemExit(f"{adder} is wrong")
        made.add(adder.value)
    if lacking := {odd_part(constant) for constant in constants} - made:
        raise SystemExit(f"no adder makes {sorted(lacking)}")
    return graph, seconds


def signed_digit_adders(constants: list[int]) -> int:
    """With each distinct odd part built alone from its canonical signed digits."""
    return sum((3 * odd ^ odd).bit_count() - 1 for odd in set(map(odd_part, constants)) if odd)


def published_sets(path: Path) -> None:
    print("| Set | Signed digits | Best known | Proven | Adders | Depth | CPU s |")
    print("|---|---|---|---|---|---|---|")
    total = known_total = proven = met = 0
    slowest = 0.0
    with path.open(newline="") as file:
        for row in csv.DictReader(file):
            taps, known = list(map(int, row["taps"].split())), int(row["best_known_adders"])
            graph, seconds = checked_graph(taps)
            print(
                f"| {row['name']} | {signed_digit_adders(taps)} | {known} | "
                f"{row['proven_optimal']} | {len(graph)} | {depth(graph)} | {seconds:.2f} |",
                flush=True,
            )
            total, known_total = total + len(graph), known_total + known
            slowest = max(slowest, seconds)
            if row["proven_optimal"] == "yes":
                proven, met = proven + 1, met + (len(graph) <= known)
    print(f"\n{total} adders in all, against {known_total} known")
    print(f"{met} of {proven} proven optima met; the slowest set took {slowest:.2f} s")


def random_sets() -> None:
    print(
        "| Constants | Bits | Signed digits | Adders | Depth | CPU s |\n|---|---|---|---|---|---|"
    )
    chance = random.Random(1)
    for count, bits in RANDOM_SETS:
        constants = [chance.getrandbits(bits) for _ in range(count)]
        graph, seconds = checked_graph(constants)
        print(
            f"| {count} | {bits} | {signed_digit_adders(constants)} | {len(graph)} | "
            f"{depth(graph)} | {seconds:.2f} |",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("csv", nargs="?", type=Path, help="sets of taps, with the best known")
    source = parser.parse_args().csv
    if source is None:
        random_sets()
    else:
        published_sets(source)
