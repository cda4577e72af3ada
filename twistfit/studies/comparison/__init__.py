"""The work of `twistfit compare`: what changed between conditions. Start at `job.compare`.

`pairing` gives a bead the zeros that it had in the control, and each condition is then fitted as
by `fit --each`; `fitted` says which of its beads count. `budgets` follows every error through the
fits, and `tops` reads a hat's top without the theory. `contrast` makes the changes of these, and
`slopes` the straight lines through them. `assumptions` names and tests what they take on trust,
and `notices` gathers the warnings. `result` holds the outcome, and `typical` the curves to draw.
"""
