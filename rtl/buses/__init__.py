"""The standard buses that a wrapper puts around the accelerator."""
