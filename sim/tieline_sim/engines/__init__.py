"""The compiled half of the simulator: the terminals, and what happens at their pins each clock."""
