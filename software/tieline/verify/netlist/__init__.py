"""The iCEBreaker's synthesized netlist, simulated beside its RTL."""
