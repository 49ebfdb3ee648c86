import itertools
import os
import random
import subprocess
import sys

import numpy as np
import pytest

from tapwright.hdl.adder_graph import Adder, find_adder_graph, greedy, odd_part, search
from tapwright.hdl.adder_graph.adder import depth
from tapwright.hdl.adder_graph.block import Block, Space
from tapwright.hdl.adder_graph.exact import fewest_helpers


def checked(constants):
    """The graph, once it is seen to multiply an input by every constant with nothing to spare."""
    graph = find_adder_graph(constants)
    x = -12345
    products = {1: x}
    for adder in graph:
        left = products[adder.left] << adder.left_shift
        right = products[adder.right] << adder.right_shift
        total = left - right if adder.subtract else left + right
        assert total % (1 << adder.result_shift) == 0
        assert type(adder.value) is int and adder.value % 2 == 1 and adder.value not in products
        products[adder.value] = total >> adder.result_shift
    targets = {odd_part(int(constant)) for constant in constants} - {0}
    assert all(products[target] == target * x for target in targets)
    operands = {operand for adder in graph for operand in (adder.left, adder.right)}
    assert {adder.value for adder in graph} <= targets | operands
    return graph


def one_adder_from(values, limit):
    shifted = [value << shift for value in values for shift in range(limit.bit_length())]
    sums = {odd_part(a + sign * b) for a in shifted for b in values for sign in (1, -1)}
    return {value for value in sums if 0 < value < limit} - values


def test_powers_of_two_and_zeros_need_no_adder():
    assert find_adder_graph([0, 1, -1, 64, -2]) == ()
    assert find_adder_graph([]) == ()


def test_signs_shifts_and_repeats_share_one_adder():
    assert checked([7, -7, 14, np.int64(-56)]) == (Adder(7, 1, 3, 1, 0, True, 0),)


def test_a_fraction_is_refused_and_not_truncated():
    with pytest.raises(TypeError):
        find_adder_graph([2.5])


@pytest.mark.parametrize("cost, constant", [(1, 3), (2, 11), (3, 43), (4, 683), (5, 14709)])
def test_the_smallest_constant_of_each_cost(cost, constant):
    # Gustafsson and others (2006); the odd number before each is cheaper.
    assert len(checked([constant])) == cost
    assert len(checked([constant - 2])) < cost


def test_small_sets_match_an_enumeration_of_all_blocks():
    levels = [{frozenset([1])}]
    for _ in range(3):
        levels.append({made | {new} for made in levels[-1] for new in one_adder_from(made, 256)})
    fewest = {}
    for count, level in enumerate(levels):
        for made in level:
            for pair in itertools.combinations(sorted(made), 2):
                fewest.setdefault(pair, count)
    pairs = [(a, b) for a in range(3, 128, 2) for b in range(max(a + 2, 65), 128, 2)]
    for pair in random.Random(0).sample(pairs, 60):
        found = len(checked(pair))
        assert found == fewest[pair] if pair in fewest else found > 3


@pytest.mark.parametrize(
    "constants, optimum",
    [
        ([105, 621, 815, 831], 6),  # Potkonjak and others (1996)
        ([1132, 815, 556], 6),
        ([155, 756, 862, 611, 912], 7),
        ([18, -116, 429, -1277, 5042, 8192], 7),  # Goodman and Carey (1977)
    ],
)
def test_published_optima(constants, optimum):
    assert len(checked(constants)) == optimum


def test_the_exhaustive_search_finds_and_proves_the_least():
    assert len(fewest_helpers([683], 2048, below=9, budget=10**8).helpers) == 3
    proof = fewest_helpers([683], 2048, below=3, budget=10**8)
    assert (proof.lower_bound, proof.helpers) == (3, None)
    assert fewest_helpers([683], 2048, below=9, budget=1000).lower_bound < 3


def test_a_sum_may_be_shifted_right():
    # 39757 takes five adders without such a shift (Gustafsson and others, 2006).
    graph = checked([39757])
    assert len(graph) == 4 and any(adder.result_shift for adder in graph)


def test_depth_is_the_least_that_the_values_allow():
    # Each of these is also one adder from the one before, which would make a chain.
    assert depth(checked(range(3, 64, 2))) == 2
    assert depth(checked([3, 5, 7, 9, 15, 17])) == 1


def test_a_targets_own_digits_always_lead_to_it():
    space = Space([0b101001000101011])
    block = Block(space, space.targets)
    while len(block.missing()):
        block.add(greedy._next_prefix(block, int(space.targets[0])))
    assert len(block.ready) <= 7


@pytest.mark.parametrize("count, bits", [(700, 14), (60, 24), (12, 27), (5, 64), (2, 200)])
def test_large_and_wide_sets_beat_signed_digits(count, bits, monkeypatch):
    monkeypatch.setattr(search, "_SEARCH_WORK", 5_000_000)
    monkeypatch.setattr(search, "_EXACT_WORK", 500_000)
    chance = random.Random(bits)
    constants = [chance.getrandbits(bits) * chance.choice((1, -1)) for _ in range(count)]
    alone = sum((3 * odd ^ odd).bit_count() - 1 for odd in set(map(odd_part, constants)) if odd)
    assert len(checked([*constants, 3, (1 << bits) - 1])) < 0.7 * alone


def test_the_result_is_the_same_in_another_process_and_order():
    constants = [7479, 303, 13458, 7286]
    code = "from tapwright.hdl.adder_graph import *; print(find_adder_graph({}))"
    other = subprocess.run(
        [sys.executable, "-c", code.format(constants[::-1])],
        env={**os.environ, "PYTHONHASHSEED": "7"},
        capture_output=True,
        text=True,
        check=True,
    )
    assert other.stdout.strip() == str(find_adder_graph(constants))
