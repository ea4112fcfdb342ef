"""Fits the resource model to synthesised designs, and checks it on others."""
