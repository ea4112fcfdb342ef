"""A chip of your own: its energy from the gates' activity, and projects for the open flows."""
