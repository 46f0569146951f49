"""The gateware under Verilator, with models of the line, CTs, ADCs and channels."""
