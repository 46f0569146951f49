"""Signal processing as stream components: the DFT, the deviation multiplier, the CORDIC."""
