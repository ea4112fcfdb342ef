"""The backends that simulate the RTL itself: in Amaranth, Verilator and Icarus."""
