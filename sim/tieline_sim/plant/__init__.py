"""The power system: the grid, the line and what they bring to the terminals."""
