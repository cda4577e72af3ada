"""Turns an estimate into warnings, and the warnings into a verdict.

`studies/fit.py` calls these checks in turn. docs/warnings.md says what each warning means.

    inputs        the files and the options, before any fit
    tethers       double, off-centre or reversed tethers, and those that are not bare DNA
    nicks         tethers that do not respond to twist; `flatness` holds the statistical test
    misfit        the residuals; `trends` holds the test for a trend
    plausibility  the parameters, the course of the fit, and whether the data suffice
    comparisons   other presets, observables, molecules and the flanks
    offsets       glitches, early melting, the zero of height and drift
    causes        joins the symptoms of one fault into one warning, and tries the cures
    verdict       whether the result can be quoted, and what it takes on trust
"""
