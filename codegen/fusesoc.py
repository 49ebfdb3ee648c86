"""A FuseSoC core file, with targets that simulate and lint the bundle."""

from collections.abc import Sequence

from tapwright.codegen.manifest import Manifest
from tapwright.codegen.templating import render
from tapwright.codegen.verilog_bench import bench_path


def fusesoc_core(manifest: Manifest, vector_files: Sequence[str]) -> str:
    bench = bench_path(manifest.name)
    return render("fusesoc.core", manifest=manifest, bench=bench, vector_files=vector_files)
