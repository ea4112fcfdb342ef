"""The figures for chips: energy from the gates, and the projects for the open flows."""
