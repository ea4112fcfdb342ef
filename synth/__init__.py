"""Yosys and nextpnr flows."""
