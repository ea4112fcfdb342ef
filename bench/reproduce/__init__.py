"""Trains and measures the paper's experiments and the shipped networks: `make reproduce`."""
