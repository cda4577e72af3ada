"""What changed between conditions. Start at `job.compare`.

`pairing` gives a bead the zeros that it had in the control, and each condition is then fitted as
by `fit --each`. `budgets` follows every error through both fits, `tops` reads a hat's top without
the theory, and `contrast` makes one condition's changes of these.
"""
