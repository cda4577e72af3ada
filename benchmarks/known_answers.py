"""Each method's bias on simulated chains, against the C that a smooth rod would have.

Run: python -m benchmarks.known_answers
"""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from twistfit.inputs.loading import load
from twistfit.settings import changed, load_settings
from twistfit.studies.fit import fit_datasets
from twistfit.studies.result import FitResult
from twistfit.uncertainty.model_error import FLOORS

KNOWN = Path(__file__).parents[1] / "data" / "known"


def smooth_C(A: float, C: float, segment: float) -> float:
    """A chain of straight segments lacks the shortest bends, and with them some writhe."""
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


def fit_known(
    name: str,
    model: str,
    preset: str,
    *fix: str,
    whole_curve: bool = False,
    as_measured: bool = False,
) -> FitResult:
    """One set under a preset's cuts and kinks, with its known constants fixed.

    A simulation has an exact scale and zero of turns, and its curves have no errors of their own.
    What is left is the bias of the theory. `as_measured` makes no use of that knowledge.
    """
    chain = CHAINS[name]
    settings = changed(
        load_settings(preset), model=model, temperature=296.96, whole_curve=whole_curve,
        fix=["gamma=inf", "D=0", *chain.constants, *fix],
    )  # fmt: skip
    if not as_measured:
        errors = replace(settings.errors, curve_height=0, curve_force=0, curve_torque=0, turn0=0)
        settings = replace(settings, errors=errors, infer=replace(settings.infer, scale=False))
    datasets = [d for d in load([KNOWN / chain.file], {})[0] if chain.observable in d.observable]
    return fit_datasets(datasets, replace(settings, cross_check=False))


def biases(model: str, preset: str, *fix: str) -> dict[str, dict[str, float]]:
    """Fitted over true, less one: of A and of C, by set."""
    found: dict[str, dict[str, float]] = {"A": {}, "C": {}}
    for name, chain in CHAINS.items():
        rod = fit_known(name, model, preset, *fix).rod
        found["C"][name] = rod.C / chain.C - 1
        if chain.observable == "extension":
            found["A"][name] = rod.A / chain.A - 1
    return found


def model_errors(found: dict[str, dict[str, float]]) -> dict[str, float]:
    """The largest distance to the truth, as a fraction of the fitted value, above a floor."""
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
    for preset in ("paper", "lab"):
        for model in ("closed-form", "series", "exact"):
            found = biases(model, preset)
            errors[model, preset == "lab"] = model_errors(found)
            row(f"`{preset}`, `{model}`", found)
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
    print("MODEL_ERRORS =", errors)


if __name__ == "__main__":
    main()
