"""Each method's bias on simulated chains, against the C that a smooth rod would have.

Run: python -m benchmarks.known_answers
"""

from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import NamedTuple

from twistfit.inputs.loading import load
from twistfit.settings import Settings, changed, load_settings
from twistfit.studies.fit import fit_datasets
from twistfit.studies.result import Fit
from twistfit.uncertainty.model_error import FLOORS

KNOWN = Path(__file__).parents[1] / "data" / "known"


def smooth_C(A: float, C: float, segment: float) -> float:
    """Returns the C in nm of the smooth rod that a chain of straight segments behaves as.

    The chain lacks the shortest bends, and with them some writhe.
    """
    return 1 / (1 / C - segment / (4 * A * A))


class Chain(NamedTuple):
    """One observable of a simulation, and its truth."""

    file: str
    observable: str
    A: float
    C: float
    constants: tuple[str, ...]


_C = smooth_C(40, 100, 3.4)  # the segments' length is inferred; see data/SOURCES.md
_L = "L=2692.8"
CHAINS = {
    "Skoruppa": Chain("skoruppa2022_extension.csv", "extension", 40, _C, (_L, "omega0=1.76")),
    "own extension": Chain("chain_45_100.csv", "extension", 45, 100, ("L=2000",)),
    "Segers": Chain("segers2024_torque.csv", "torque", 40, _C, (_L, "omega0=1.75", "A=40")),
    "own torque": Chain("chain_45_100.csv", "torque", 45, 100, ("L=2000", "A=45")),
}  # fmt: skip


LOW_FORCES = (0.15, 0.2, 0.25)  # pN, in chain_45_100_low.csv
# By the keys of MODEL_ERRORS: how a method deals with buckling.
METHODS = {"ignored": "paper", "cut": "lab without loops", "loops": "lab"}


def method_settings(method: str) -> Settings:
    """Returns a preset, or `lab` with the paper's cuts and ends in place of the loops."""
    if method != "lab without loops":
        return load_settings(method)
    lab, paper = changed(load_settings("lab"), fix="kappa=0", set="ends=1"), load_settings()
    cuts = replace(lab.cuts, min_K2=paper.cuts.min_K2, tunneling=True)
    return replace(lab, cuts=cuts, errors=replace(lab.errors, low_force=0))


def fit_known(
    name: str,
    model: str,
    method: str,
    *fix: str,
    whole_curve: bool = False,
    as_measured: bool = False,
    margin: float | None = None,
    low_force: float | None = None,
) -> Fit:
    """Returns the fit of one set by a method, with its known constants fixed.

    A simulation has an exact scale and zero of turns, and its curves have no errors of their own.
    What is left is the bias of the theory, with that of its ends. `as_measured` makes no use of
    that knowledge. With `low_force`, the hat at that force of the low-force chain is fitted alone.
    """
    chain = CHAINS[name]
    fixed = ["gamma=inf", "D=0", *chain.constants, *fix]
    settings = changed(
        method_settings(method), model=model, temperature=296.96, whole_curve=whole_curve, fix=fixed
    )
    if margin:
        settings = replace(settings, cuts=replace(settings.cuts, buckling_margin=margin))
    if low_force:
        chain = chain._replace(file="chain_45_100_low.csv")
        settings = changed(settings, fix=["A=45", "turn0=0"], force_range=[low_force] * 2)
    if not as_measured:
        errors = replace(settings.errors, curve_height=0, curve_force=0, curve_torque=0, turn0=0)
        settings = replace(settings, errors=errors, infer=replace(settings.infer, scale=False))
    datasets = [d for d in load([KNOWN / chain.file], {})[0] if chain.observable in d.observable]
    return fit_datasets(datasets, replace(settings, cross_check=False))


def biases(model: str, method: str, *fix: str) -> dict[str, dict[str, float]]:
    """Returns the relative errors of the fitted A and C, by set of chains."""
    found: dict[str, dict[str, float]] = {"A": {}, "C": {}}
    for name, chain in CHAINS.items():
        rod = fit_known(name, model, method, *fix).rod
        found["C"][name] = rod.C / chain.C - 1
        if chain.observable == "extension":
            found["A"][name] = rod.A / chain.A - 1
    return found


def model_errors(found: dict[str, dict[str, float]]) -> dict[str, float]:
    """Returns the largest miss as a fraction of the fitted value, or the floor if it is larger."""
    groups = {"A": list(found["A"].values())} | {
        kind: [bias for name, bias in found["C"].items() if CHAINS[name].observable == kind]
        for kind in ("extension", "torque")
    }
    return {
        key: round(max(FLOORS[key], *(abs(bias / (1 + bias)) for bias in group)), 3)
        for key, group in groups.items()
    }


def main() -> None:
    """Prints the table of docs/validation.md, and the figures for MODEL_ERRORS."""
    errors = {}

    def row(label: str, found: dict[str, dict[str, float]]) -> None:
        print(
            f"| {label} |", *(f"{100 * b:+.1f} |" for own in found.values() for b in own.values())
        )

    print("| method | A:", " | ".join(list(CHAINS)[:2]), "| C:", " | ".join(CHAINS), "|")
    for buckling, method in METHODS.items():
        for model in ("closed-form", "series", "exact"):
            found = biases(model, method)
            errors[model, buckling] = model_errors(found)
            row(f"{method}, `{model}`", found)
    row("`lab`, offsets known", biases("exact", "lab", "z0=0", "torque0=0"))
    for P in (17, 20, 28):
        row(f"`lab`, P held at {P} nm", biases("exact", "lab", f"P={P}"))
    for name, chain in CHAINS.items():
        fit = fit_known(name, "exact", "lab", as_measured=True)
        misses = (
            f"{key} {p.value / getattr(chain, key) - 1:+.1%} ± {p.stderr / p.value:.1%}"
            for key in "AC"
            if (p := fit.parameters[key]).stderr
        )
        print(f"{name}, as measured data: {', '.join(misses)}")
    for name in CHAINS:
        print(f"P from {name}: {fit_known(name, 'exact', 'lab').rod.P:.1f} nm")
    for name in CHAINS:
        fits = [
            fit_known(name, "exact", "lab", as_measured=True, margin=m) for m in (0.6, 0.7, 0.8)
        ]
        print(f"C from {name} at margins of 0.6, 0.7, 0.8:", *(f"{f.rod.C:.1f}" for f in fits))
    for name, force in product(("own extension", "own torque"), LOW_FORCES):
        C = fit_known(name, "exact", "lab", as_measured=True, low_force=force).parameters["C"]
        print(f"{name} at {force} pN: C = {C.value:.1f}, model error {C.systematic['model']:.1f}")
    print("MODEL_ERRORS =", errors)


if __name__ == "__main__":
    main()
