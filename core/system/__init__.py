"""What Spikeloom needs of the machine: files, text, caches and other programs."""
