"""The ports of a core's Verilog module, for the files that declare or instantiate it."""

from dataclasses import dataclass

from amaranth import Shape
from amaranth.lib.wiring import In

from tapwright.hdl import Core
from tapwright.hdl.axis_top import AxisTop


@dataclass(frozen=True)
class ModulePort:
    name: str
    is_input: bool
    width: int = 1


class _Unbuilt(AxisTop):
    _MustUse__silence = True


def module_ports(core: Core) -> list[ModulePort]:
    members = _Unbuilt(core).signature.members
    ports = [
        ModulePort(name, member.flow == In, Shape.cast(member.shape).width)
        for name, member in members.items()
    ]
    ports.sort(key=lambda port: not port.name.startswith("s_axis"))
    return [ModulePort("clk", True), ModulePort("rst", True), *ports]
