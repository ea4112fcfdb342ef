"""A project for Tiny Tapeout, whose chips share one die among many small designs."""
