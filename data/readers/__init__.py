"""A reader for each kind of file, and what they share. `load_dataset` chooses among them."""
