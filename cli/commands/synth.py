"""`tapwright synth`."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import typer

from tapwright.cli.console import AsJson, BundlePath, Console, command_console

if TYPE_CHECKING:
    from tapwright.codegen.synth import Synthesis


def synth(
    folder: BundlePath,
    target: Annotated[
        str, typer.Option("--target", metavar="ecp5|ice40|xc7", help="The FPGA family.")
    ] = "ecp5",
    device: Annotated[
        str | None,
        typer.Option("--device", metavar="PART", help="By default um5g-85k, or up5k for ice40."),
    ] = None,
    no_route: Annotated[
        bool, typer.Option("--no-route", help="Stop after Yosys: resources only, and quicker.")
    ] = False,
    seed: Annotated[
        int, typer.Option("--seed", min=1, max=2**31 - 1, help="The placer's seed.")
    ] = 1,
    show_path: Annotated[
        bool, typer.Option("--critical-path", help="Print the slowest path.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Synthesize a bundle: resources and, where routed, Fmax."""
    with command_console(as_json) as console:
        from tapwright.codegen.synth import DoesNotFit, synthesize

        try:
            result = synthesize(
                folder,
                target,
                device=device,
                route=not no_route,
                seed=seed,
                progress=console.progress,
            )
        except DoesNotFit as error:
            _report(console, error.synthesis)
            raise
        _report(console, result)
        if show_path and result.critical_path:
            console.say("", result.critical_path)


def _report(console: Console, result: "Synthesis") -> None:
    console.data |= asdict(result) | {"folder": str(result.folder)}
    fmax = f"none ({result.note})" if result.fmax_mhz is None else f"{result.fmax_mhz:.1f} MHz"
    console.say(
        f"Device      {result.target} {result.device}",
        f"LUTs        {result.luts}",
        f"Flip-flops  {result.ffs}",
        f"DSPs        {result.dsps}",
        f"Block RAMs  {result.brams}",
        f"Fmax        {fmax}",
        f"Logs        {result.folder}",
    )
