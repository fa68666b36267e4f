"""Default risk implied by equity, CDS and option prices."""
