"""Runs a core in Amaranth's own simulator, with random gaps and stalls."""

import random

from amaranth.sim import Simulator


def simulate(core, codes, seed=0):
    graph = core.graph
    rng = random.Random(seed)
    rows = [list(row) for row in codes]
    expected = graph.rate.outputs_after(len(rows))
    outputs = []

    async def bench(ctx):
        sent = 0
        offered = False
        patience = 20 * (len(rows) + 2) * (int(core.figures.cycles_per_sample) + 2)
        for cycle in range(patience + core.figures.latency):
            eagerness = [1.0, 0.6, 0.15][cycle // 40 % 3]
            if not offered and sent < len(rows) and rng.random() < eagerness:
                fields = zip(graph.inputs, rows[sent], strict=True)
                ctx.set(core.i.payload, {field.name: int(code) for field, code in fields})
                offered = True
            ctx.set(core.i.valid, offered)
            ctx.set(core.o.ready, rng.random() < 0.8)
            if offered and ctx.get(core.i.ready):
                sent, offered = sent + 1, False
            if ctx.get(core.o.valid) and ctx.get(core.o.ready):
                outputs.append([ctx.get(core.o.payload[field.name]) for field in graph.outputs])
            if len(outputs) == expected:
                return
            await ctx.tick()

    simulator = Simulator(core)
    simulator.add_clock(1e-6)
    simulator.add_testbench(bench)
    simulator.run()
    return outputs
