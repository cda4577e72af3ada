"""From Recordings to Datasets. Start at `reduce.py`.

`steps` cuts a run by what the magnets did, `drift` follows the stuck beads, `heights` averages
each step, and `losses` sees where a bead ends. `fluctuations` finds the stiffness of each bead's
well, `zero` the true extension, `law` the magnets' force, and `forces` joins the three.
`doubts` says where they disagree.
"""
