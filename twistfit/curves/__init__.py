"""Which points form a curve, and what one curve shows before any fit."""
