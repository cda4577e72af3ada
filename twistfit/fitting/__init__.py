"""From Datasets and Settings to an Estimate. Start at `steps.fit_problem`.

The modules, in the order in which a fit meets them:

- Setting up: `start` builds a `problem`, with the points from `gathering` and `traps`, and the
  parameters from `plans`.
- The steps: `steps` lists them. `melting`, `flanks` and `outliers` each decide on some points, and
  after each `settling` fits again.
- One round of `settling`: `selection` applies the cuts to an `evaluation` of the model, and
  `identifiability` holds what the points cannot determine. `noise` and `variances` estimate the
  weights, and `solver` moves the parameters. `linear` and `curve_effects` do the algebra.
- The outcome: a `solution` for the crowns, and an `estimate` for the whole fit.

Some words recur. The crown of a hat curve is its rounded top, and the flanks are its straight sides
past buckling. A parameter is shared by all molecules, or each molecule has its own. `x` is the
vector of all parameters, and a slot is a place in it. Slopes are derivatives of the predictions.
"""
