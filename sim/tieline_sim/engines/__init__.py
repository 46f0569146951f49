"""The compiled half of the simulator: two engines for a terminal, and the models at its pins."""
