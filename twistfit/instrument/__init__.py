"""From Recordings to Datasets. Start at `reduce.py`.

`run` takes in the frames: `references` finds the stuck beads and `drift` subtracts their motion,
`polling` and `steps` cut the run by what the magnets did, `timing` holds that against the beads,
`heights` averages each step, and `losses` sees where a bead ends. Then `calibration` measures each
bead's forces, from the stiffness of its well (`fluctuations`) and its true extension (`zero`,
`surface`); `pooled_law` and `law` give what the beads share, and `forces` what each step gets.
`doubts` says where these disagree.
"""
