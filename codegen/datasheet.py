"""The short datasheet of a bundle."""

from collections.abc import Iterable, Sequence

from tapwright.codegen.manifest import Manifest, Port
from tapwright.hdl.registers import CONTROL_ADDRESS, STATUS_ADDRESS


def datasheet(manifest: Manifest, design_report: Sequence[str]) -> str:
    figures = [
        ("Architecture", manifest.architecture),
        ("Latency", f"{manifest.latency} cycles"),
        ("Cycles per input beat", f"{manifest.cycles_per_sample:g}"),
        ("Samples per beat", manifest.samples_per_cycle),
        ("Samples out : in", f"{manifest.rate[0]} : {manifest.rate[1]}"),
        ("Interleaved channels", manifest.channels),
        ("Multipliers", manifest.multipliers),
    ]
    fields = [_field("s_axis_tdata", port) for port in manifest.inputs]
    fields += [_field("m_axis_tdata", port) for port in manifest.outputs]
    sections = [
        f"# {manifest.name}",
        f"A Tapwright `{manifest.kind}` core. The files in this folder are yours, under any "
        "licence. `tapwright verify` checks them, and `tapwright build resolved.toml` makes them "
        "again.",
        _table(("Figure", "Value"), figures),
        "## Ports",
        "`clk`, `rst` (synchronous, active high; it clears all history) and two AXI4-Stream ports.",
        _table(("Field", "Bits", "Format", "Least", "Greatest"), fields),
        *_registers(manifest),
        "## Design",
        "\n".join(["```text", *design_report, "```"]),
    ]
    return "\n\n".join(sections) + "\n"


def _field(bus: str, port: Port) -> tuple[object, ...]:
    bits = f"`{bus}[{port.offset + port.width - 1}:{port.offset}]`"
    format = port.format
    return f"`{port.name}`", bits, format, f"{format.min_value:g}", f"{format.max_value:.9g}"


def _registers(manifest: Manifest) -> list[str]:
    if not manifest.registers:
        return []
    rows = [
        (f"{CONTROL_ADDRESS:#06x}", "control", "write 1 to apply all staged values", ""),
        (f"{STATUS_ADDRESS:#06x}", "status", "bit 0: overflow; write 1 to clear", ""),
        *(
            (f"{each.address:#06x}", f"`{each.name}`", each.format, each.initial)
            for each in manifest.registers
        ),
    ]
    return ["## Registers (AXI4-Lite)", _table(("Address", "Name", "Format", "After reset"), rows)]


def _table(heads: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [heads, ["---"] * len(heads), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
