"""Reduces recordings to Datasets: a height and a force for each bead and step.

1. `run` takes in the frames of each recording, and keeps a `step_table` of them:
   - `references` finds the stuck beads, and `drift` subtracts their motion;
   - `steps` cuts the run by what the magnets did, and `timing` checks that against the beads;
   - `heights` averages each step, and `losses` finds where a bead stuck or was lost.
2. `reduce` gives the steps their forces, and makes the Datasets:
   - `calibration` measures each bead's forces, from the stiffness of its well (`fluctuations`) and
     its true extension (`zero`, `surface`);
   - `pooled_law` fits the `law` of force against magnet height that all beads share;
   - `forces` chooses between that and the config's law, and `doubts` warns where they disagree;
   - `wording` says what was done.

`robust` holds the statistics that all of these use.
"""
