"""The figures of convolutional networks: `make convolution`."""
