"""Compiles a C model with a small program around it, and plays codes through it."""

import subprocess

import numpy as np

from tapwright.codegen.c_model import c_model_files

STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wconversion", "-Wshadow", "-Werror"]
TRAPPING = ["-fsanitize=undefined", "-fsanitize-undefined-trap-on-error"]

# Numbers cross the pipes as fixed-length little-endian words, whatever their C type.
_WORD_BYTES = 512
_PROGRAM = """
#include <stdio.h>
#include <string.h>
#include "m_model.h"

static unsigned char word[%(bytes)d];
static m_state state;
static m_input in[%(count)d];
static m_output out[M_MAX_OUTPUTS(%(count)d)];

#define GET(x) (fread(word, sizeof word, 1, stdin) ? memcpy(&(x), word, sizeof(x)) : NULL)
#define PUT(x) put(&(x), sizeof(x))

static void put(const void *value, size_t size)
{
    memset(word, ((const signed char *)value)[size - 1] < 0 ? 255 : 0, sizeof word);
    fwrite(memcpy(word, value, size), sizeof word, 1, stdout);
}

int main(void)
{
    size_t total = 0;
    memset(&state, 0x55, sizeof state);
    m_reset(&state);
    %(writes)s
    for (size_t k = 0; k < %(count)d; k++) { %(gets)s }
    for (size_t k = 0, size = 0; k < %(count)d; k += size) {
        size = (size * 5 + 3) %% 8;
        size = k + size > %(count)d ? %(count)d - k : size;
        size_t given = m_run(&state, in + k, size, out + total);
        if (given > M_MAX_OUTPUTS(size))
            return 1;
        total += given;
    }
    for (size_t k = 0; m_counter_names[k]; k++)
        PUT(state.overflows[k]);
    %(reads)s
    for (size_t k = 0; k < total; k++) { %(puts)s }
    return 0;
}
"""


def run_c_model(graph, codes, folder, writes=()):
    """Output rows, overflow counts and final registers. `writes` has a code for every register."""
    for name, text in c_model_files(graph, "m").items():
        (folder / name).write_text(text)
    is_wide = any(each.format.width + (not each.format.signed) > 64 for each in graph.registers)
    each_register = "for (size_t k = 0; k < M_REGISTERS; k++) { %s code; %s }"
    code_type = "m_wide" if is_wide else "int64_t"
    write = each_register % (code_type, "GET(code); m_write(&state, k, code);")
    read = each_register % (code_type, "code = m_read(&state, k); PUT(code);")
    parts = {
        "bytes": _WORD_BYTES,
        "count": len(codes),
        "writes": write if writes else "",
        "reads": read if graph.registers else "",
        "gets": " ".join(f"GET(in[k].{field.name});" for field in graph.inputs),
        "puts": " ".join(f"PUT(out[k].{field.name});" for field in graph.outputs),
    }
    (folder / "main.c").write_text(_PROGRAM % parts)
    command = ["gcc", *STRICT, *TRAPPING, "main.c", "m_model.c", "-o", "model"]
    subprocess.run(command, cwd=folder, check=True)

    words = [*writes, *np.ravel(codes).tolist()]
    data = b"".join(int(word).to_bytes(_WORD_BYTES, "little", signed=True) for word in words)
    data = subprocess.run([folder / "model"], input=data, capture_output=True, check=True).stdout
    numbers = (
        int.from_bytes(data[start : start + _WORD_BYTES], "little", signed=True)
        for start in range(0, len(data), _WORD_BYTES)
    )
    overflows = {name: count for name in graph.counters if (count := next(numbers))}
    registers = {register.name: next(numbers) for register in graph.registers}
    rows = np.array(list(numbers), object).reshape(-1, len(graph.outputs)).tolist()
    return rows, overflows, registers
