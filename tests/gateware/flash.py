from tieline.verify.netlist.flash import ReadOnlyFlash

__all__ = ["ReadOnlyFlash"]
