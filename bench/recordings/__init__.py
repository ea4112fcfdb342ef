"""The N-MNIST recordings behind the published figures."""
