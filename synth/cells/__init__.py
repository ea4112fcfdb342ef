"""A chip's standard cells and SRAM macros: their libraries, netlists, placement and energy."""
