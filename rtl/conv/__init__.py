"""The convolutional layer: it gathers each window's spikes, and adds their rows."""

from .layer import ConvolutionLayer

__all__ = ["ConvolutionLayer"]
