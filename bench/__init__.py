"""Measurements and long checks, each behind a make target."""
