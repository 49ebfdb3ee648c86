"""One cocotb bench for every core."""
