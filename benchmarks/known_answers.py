"""Each method's bias on simulated chains whose A is 40 nm and C 100 nm.

Run: python -m benchmarks.known_answers
"""

from dataclasses import replace
from pathlib import Path

from twistfit.settings import changed, load_settings
from twistfit.studies.fit import fit_datasets
from twistfit.studies.loading import load
from twistfit.studies.result import FitResult

KNOWN = Path(__file__).parents[1] / "data" / "known"
TRUE_A, TRUE_C = 40.0, 100.0
_CONSTANTS = ["gamma=inf", "D=0", "L=2692.8"]
_SETS = {
    "extension": ("skoruppa2022_extension.csv", ["omega0=1.76"]),
    "torque": ("segers2024_torque.csv", ["omega0=1.75", "A=40"]),
}


def fit_known(observable: str, model: str, preset: str, whole_curve: bool = False) -> FitResult:
    """One set under a preset's cuts and kinks, with its known constants fixed."""
    name, own = _SETS[observable]
    settings = changed(
        load_settings(preset),
        model=model,
        fix=_CONSTANTS + own,
        temperature=296.96,
        whole_curve=whole_curve,
    )
    return fit_datasets(load([KNOWN / name], {})[0], replace(settings, cross_check=False))


def found(model: str, preset: str, whole_curve: bool = False) -> tuple[float, float, float]:
    """A from extension, C from extension, C from torque."""
    extension, torque = (fit_known(o, model, preset, whole_curve).parameters for o in _SETS)
    return extension["A"].value, extension["C"].value, torque["C"].value


def model_errors(A: float, *Cs: float) -> dict[str, float]:
    """The largest distance to the truth, as a fraction of the fitted value."""
    return {"A": round(abs(1 - TRUE_A / A), 3), "C": round(max(abs(1 - TRUE_C / C) for C in Cs), 3)}


def main() -> None:
    """Prints the table of docs/presets.md, and the figures for MODEL_ERRORS."""
    print("| cuts | model | A from extension | C from extension | C from torque |")
    print("|---|---|---|---|---|")
    errors = {}
    for preset in ("paper", "lab"):
        for model in ("closed-form", "series", "exact"):
            values = found(model, preset)
            errors[model, preset == "lab"] = model_errors(*values)
            print(f"| `{preset}` | `{model}` |", *(f"{v:.1f} |" for v in values))
    values = found("exact", "lab", whole_curve=True)
    print("| `lab`, `--whole-curve` | `exact` |", *(f"{v:.1f} |" for v in values))
    for observable in _SETS:
        result = fit_known(observable, "exact", "lab", whole_curve=True)
        print(f"\nP from {observable}: {result.parameters['P'].value:.1f} nm")
    flanks = result.points.query("cut.isna()")
    print("Plateaus, pN nm:", flanks.groupby("force_pN").predicted.max().round(2).to_dict())
    print("MODEL_ERRORS =", errors)


if __name__ == "__main__":
    main()
