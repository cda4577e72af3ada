"""How often the intervals cover the truth, and how often good data draw a warning.

The data come from the fitted model, so this tests the statistics and not the physics.

Run: python -m benchmarks.coverage [EXPERIMENTS [WORD]], for the designs whose name has that word
"""

import sys
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import twistfit
from twistfit.inputs.loading import load
from twistfit.settings import changed, load_settings
from twistfit.studies.fit import fit_datasets

from . import experiments

# These say that something is wrong with the data or the fit. On good data they are false alarms.
ALARMS = {
    "chi2", "trend-force", "trend-sigma", "misfit", "large-residuals", "outliers", "unequal-noise",
    "correlated-residuals", "unusual-value", "off-centre", "nicked", "at-bound", "not-converged",
    "double-tether", "turns-reversed", "prior-conflict",
}  # fmt: skip


@dataclass(frozen=True)
class Design:
    """A way to make an experiment from a seed, and to fit it."""

    make: Callable[[int], Any]
    truth: twistfit.Rod = experiments.TRUTH
    config: str = "paper"
    weights: str | None = None  # in place of the config's
    errors: str = "covariance"


DESIGNS = {
    "shipped data's": Design(experiments.shipped_design, experiments.LAMBDA),
    "four forces, dense σ": Design(experiments.hats),
    "fivefold noise": Design(experiments.unequal_pair, weights="molecule"),
    "`lab`, through buckling": Design(
        lambda seed: experiments.hats(seed, reach=0.05, steps=101, config="lab", whole_curve=True),
        config="lab",
    ),
    "raw traces": Design(experiments.traces),
    "`lab`, raw traces": Design(partial(experiments.traces, config="lab"), config="lab"),
    **{
        f"`lab`, traces of {rows} rows": Design(
            partial(experiments.traces, rows=rows, config="lab"), config="lab"
        )
        for rows in (150, 300)
    },
    **{
        f"`lab`, {n} beads": Design(partial(experiments.few_beads, count=n), config="lab")
        for n in (2, 3, 5)
    },
    **{
        f"`lab`, mean and SD of {n}": Design(partial(experiments.repeated, count=n), config="lab")
        for n in (3, 5)
    },
    **{
        f"sparse, {method}": Design(partial(experiments.hats, noise=15, steps=9), errors=method)
        for method in ("covariance", "profile", "bootstrap")
    },
}


def coverage(design: Design, count: int) -> tuple[dict[str, tuple[float, float]], Counter[str]]:
    """Returns the percentage covered at 68% and 95% by parameter, and the alarms by code.

    A parameter that was held, or a fit that failed, counts as not covered.
    """
    settings = changed(load_settings(design.config), set={"omega0": design.truth.omega0})
    errors = replace(settings.errors, method=design.errors, resamples=200)
    weights = design.weights or settings.weights
    settings = replace(settings, weights=weights, errors=errors, cross_check=False)
    hits, alarms = Counter[tuple[str, int]](), Counter[str]()
    for seed in range(count):
        try:
            result = fit_datasets(load([design.make(seed)], {})[0], settings)
        except twistfit.TwistfitError:
            alarms["any"] += 1
            continue
        raised = ALARMS & {*result.verdict.against}
        if raised:
            alarms.update([*raised, "any"])
        for name in "ACDL":
            own = [p for key, p in result.parameters.items() if key.partition("[")[0] == name]
            p = own[seed % len(own)]
            for level, interval in enumerate((p.interval68, p.interval95)):
                truth = getattr(design.truth, name)
                hits[name, level] += bool(interval and interval[0] <= truth <= interval[1])
    return {n: (100 * hits[n, 0] / count, 100 * hits[n, 1] / count) for n in "ACDL"}, alarms


def main() -> None:
    """Prints the table of docs/validation.md."""
    count = int(sys.argv[1]) if sys.argv[1:] else 1000
    print("| design | A | C | D | L | false alarms |\n|---|---|---|---|---|---|")
    causes = {}
    for name, design in DESIGNS.items():
        if sys.argv[2:] and sys.argv[2] not in name:
            continue
        covered, causes[name] = coverage(design, count)
        cells = (f"{low:.1f} / {high:.1f} |" for low, high in covered.values())
        print(f"| {name} |", *cells, f"{100 * causes[name]['any'] / count:.1f}% |", flush=True)
    for name, alarms in causes.items():
        print(name, dict(alarms))


if __name__ == "__main__":
    main()
