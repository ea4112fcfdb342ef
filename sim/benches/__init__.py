"""cocotb benches on the emitted Verilog. Run them with `python -m spikeloom.sim.benches`."""
