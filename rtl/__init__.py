"""The accelerator in Amaranth, one block to a file, and its Verilog output."""
