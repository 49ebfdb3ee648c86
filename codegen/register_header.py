"""A C header of a core's register map, for the processor that drives its AXI4-Lite port."""

from tapwright.codegen.manifest import Manifest
from tapwright.codegen.templating import identifiers, render
from tapwright.hdl.registers import CONTROL_ADDRESS, STATUS_ADDRESS


def register_header(manifest: Manifest) -> str:
    names = [each.upper() for each in identifiers(each.name for each in manifest.registers)]
    return render(
        "registers.h",
        name=manifest.name,
        NAME=manifest.name.upper(),
        registers=list(zip(names, manifest.registers, strict=True)),
        words=manifest.registers[0].words,
        control=CONTROL_ADDRESS,
        status=STATUS_ADDRESS,
    )
