"""The gateware under Verilator, with models of the line, CTs, ADCs and channels."""

from tieline_gateware.moved import keep_old_paths

keep_old_paths()
