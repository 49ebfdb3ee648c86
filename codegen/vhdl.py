"""A VHDL package that declares the core as a component."""

from tapwright.codegen.manifest import Manifest
from tapwright.codegen.ports import module_ports
from tapwright.codegen.templating import render
from tapwright.hdl import Core

# Through VHDL-2019, and the names that the package itself needs.
_RESERVED = """
abs access after alias all and architecture array assert assume assume_guarantee attribute begin
block body buffer bus case component configuration constant context cover default disconnect downto
else elsif end entity exit fairness file for force function generate generic group guarded if impure
in inertial inherit inout is label library linkage literal loop map mod nand new next nor not null
of on open or others out package parameter port postponed private procedure process property
protected pure range record register reject release rem report restrict restrict_guarantee return
rol ror select sequence severity shared signal sla sll sra srl strong subtype then to transport type
unaffected units until use variable view vmode vpkg vprop vunit wait when while with xnor xor
ieee natural std std_logic std_logic_vector work
"""


def vhdl_package(core: Core, manifest: Manifest) -> str:
    ports = module_ports(core)
    name = manifest.name
    needs_escaping = name.lower() in [*_RESERVED.split(), *(port.name for port in ports)]
    component = f"\\{name}\\" if needs_escaping else name
    return render("package.vhd", manifest=manifest, component=component, ports=ports)
