"""How many bad beads `fit --each` catches, and how many good ones it loses.

Run: python -m benchmarks.bad_beads
"""

from collections import Counter

import twistfit

from .experiments import TRUTH, beads


def screen(seed: int, count: int) -> tuple[Counter[str], Counter[str], float]:
    """Returns the beads made and those left out, by true kind, and the mean C of the rest."""
    frame, kinds = beads(seed, count, bad=0.25)
    population = twistfit.fit(frame, each=True)
    left_out = Counter(kinds[name] for name in (*population.rejected, *population.failed))
    return Counter(kinds.values()), left_out, population.summary["C"]["mean"]


def main() -> None:
    """Prints the table of docs/validation.md."""
    runs = [screen(seed, 200) for seed in range(10)]
    made, left_out = (sum((run[column] for run in runs), Counter()) for column in (0, 1))
    print("| bead | simulated | left out |\n|---|---|---|")
    for kind in ("nicked", "double", "stuck", "good"):
        print(f"| {kind} | {made[kind]} | {left_out[kind]} |")
    print(f"Mean C {sum(run[2] for run in runs) / len(runs):.1f} nm; truth {TRUTH.C:g} nm")


if __name__ == "__main__":
    main()
