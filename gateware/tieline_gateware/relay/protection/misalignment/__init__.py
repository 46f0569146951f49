"""Security against the clock error that the time stamps cannot show.

Misaligned ends see one through-current at different times. That turns their phasors against each
other, and lets one window hold an onset, or a clearance, that the other has not reached. So a phase
that operates trips only if no alignment within the bound would have restrained it.
"""
