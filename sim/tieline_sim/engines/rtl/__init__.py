"""The RTL engine: the emitted Verilog under Verilator, clock by clock."""
