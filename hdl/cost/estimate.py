"""The resources of a core, counted on its netlist."""

import math
from dataclasses import dataclass

from tapwright.hdl.core import Core
from tapwright.hdl.cost.circuit import Block, Circuit, cells_of
from tapwright.hdl.cost.fabric import FABRICS, Fabric, Ram, Resources

_MUX_SCORE = 0.5
"""What Yosys charges for a multiplexer bit, in the units of `Ram.score`."""
_ROM_BITS_A_LUT = 16


@dataclass
class Tally:
    """What is counted. Those that `LutRates` names are turned into LUTs at calibrated rates."""

    logic: float = 0.0
    """LUTs of a greedy packing of the gates."""
    carry: float = 0.0
    """Bits of adders and comparators."""
    chained: float = 0.0
    """Bits of adders that feed only another, which Yosys merges into a carry-save tree."""
    chains: int = 0
    """Adders and comparators. Each takes LUTs to enter and leave its carry chain."""
    ram_luts: int = 0
    ffs: int = 0
    dsps: int = 0
    brams: int = 0


def estimate(core: Core) -> Resources:
    """For the target of the core's hardware options. It elaborates the core."""
    fabric = FABRICS[core.hardware.target]
    counted = tally(Circuit(cells_of(core)), fabric)
    luts = sum(rate * getattr(counted, name) for name, rate in fabric.rates._asdict().items())
    return Resources(round(luts) + counted.ram_luts, counted.ffs, counted.dsps, counted.brams)


def tally(circuit: Circuit, fabric: Fabric) -> Tally:
    live, readers = _live(circuit)
    blocks = list(dict.fromkeys(block for node, block in circuit.blocks.items() if node in live))
    roots = [bit >> 1 for block in blocks for word in block.operands for bit in word]
    roots += [bit >> 1 for bit in circuit.outputs]
    counted = Tally(logic=circuit.gates.count_luts(roots, fabric.lut_inputs))
    counted.ffs = len({block.operands[0] for block in blocks if block.kind == "register"})
    for block in blocks:
        used = [position for position, bit in enumerate(block.outputs) if bit >> 1 in live]
        counted.chains += block.kind in ("adder", "comparator")
        if block.kind == "adder":
            counted.carry += used[-1] + 1
            counted.chained += (used[-1] + 1) * _is_chained(block, readers)
        elif block.kind == "comparator":
            counted.carry += max(map(len, block.operands))
        elif block.kind == "multiplier":
            left, right = map(len, block.operands)
            multiplier = fabric.multiplier(left, right, signed=block.signed)
            counted.dsps += multiplier.dsps
            counted.carry += multiplier.joining_bits
            counted.logic += 2 * multiplier.soft_bits
        elif block.kind == "memory":
            _count_memory(counted, fabric, block, len(used))
    return counted


def _live(circuit: Circuit) -> tuple[set[int], dict[Block, set[Block | None]]]:
    """The nodes that an output depends on; and what reads each block, None being gates."""
    live: set[int] = set()
    readers: dict[Block, set[Block | None]] = {}
    pending: list[tuple[int, Block | None]] = [(bit >> 1, None) for bit in circuit.outputs]
    while pending:
        node, reader = pending.pop()
        if (block := circuit.blocks.get(node)) is not None:
            if block not in readers:
                pending += [(bit >> 1, block) for word in block.operands for bit in word]
            readers.setdefault(block, set()).add(reader)
        elif node not in live:
            pending += [(each, None) for each in circuit.gates.inputs[node]]
        live.add(node)
    return live, readers


def _is_chained(adder: Block, readers: dict[Block, set[Block | None]]) -> bool:
    reader, *others = readers[adder]
    if others or reader is None or reader.kind != "adder":
        return False
    return adder.outputs in reader.operands


def _count_memory(counted: Tally, fabric: Fabric, memory: Block, width: int) -> None:
    depth = memory.depth

    def banks(ram: Ram) -> int:
        return math.ceil(depth / ram.depth)

    def cells(ram: Ram) -> int:
        return banks(ram) * math.ceil(width / ram.width)

    def score(ram: Ram) -> float:
        return cells(ram) * ram.score + _MUX_SCORE * width * (banks(ram) - 1)

    ram = min((each for each in fabric.rams if memory.is_written or not each.luts), key=score)
    in_logic = width * depth / (1 if memory.is_written else _ROM_BITS_A_LUT)
    if in_logic <= score(ram):
        counted.logic += in_logic
        counted.ffs += width * (1 + depth * memory.is_written)
        return
    counted.logic += width * (banks(ram) - 1)
    counted.ram_luts += cells(ram) * ram.luts
    counted.ffs += width if ram.luts else 0
    counted.brams += 0 if ram.luts else cells(ram)
