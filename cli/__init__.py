"""The `spikeloom` command: thin verbs over the Python interface."""
