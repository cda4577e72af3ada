"""How often `compare` finds a change between two random halves of one real molecule's data.

Nothing has changed, so chance should give 5%. Qian's traces need TWISTFIT_ORIGINALS, the folder
with the files that data/SOURCES.md lists.

Run: python -m benchmarks.halving [RUNS]
"""

import os
import sys
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import twistfit

MOSCONI = Path(__file__).parents[1] / "data" / "mosconi2009_extension.csv"
QIAN_BP = 6481
NAMES = ("C", "A", "D", "twist", "L", "P")


def halves(table: pd.DataFrame, block: int, seed: int) -> dict[str, pd.DataFrame]:
    """Deals each two neighbouring blocks of so many rows at random, one to each half."""
    number = np.arange(len(table)) // block
    coins = np.random.default_rng(seed).integers(2, size=number.max() // 2 + 1)
    side = coins[number // 2] ^ (number % 2)
    return {"a": table[side == 0], "b": table[side == 1]}


def qian_traces(path: Path) -> pd.DataFrame:
    """Returns the raw traces of sheet S5A as one long table."""
    sheet = pd.read_excel(path, "S5A", header=None, engine="calamine")
    curves = [
        sheet.iloc[2:, at : at + 2]
        .dropna()
        .astype(float)
        .set_axis(["turns", "extension_nm"], axis=1)
        .assign(force_pN=float(sheet.iloc[0, at].split()[0]))
        for at in range(0, sheet.shape[1], 2)
    ]
    return pd.concat(curves, ignore_index=True)


def report(title: str, table: pd.DataFrame, block: int, count: int, **options: Any) -> None:
    """Prints how often each parameter was called changed, and its changes over their errors."""
    entries: dict[str, list[Any]] = {name: [] for name in NAMES}
    against = Counter[str]()
    for seed in range(count):
        result = twistfit.compare(halves(table, block, seed), same_molecule=True, **options)
        against.update(result.verdict.against)
        for name in NAMES:
            if entry := result.changes["b"][name]:
                entries[name].append(entry)
    print(f"{title}: runs with doubts: {dict(against)}")
    for name, found in entries.items():
        if found:
            changes = np.array([entry["value"] - (name in "CALP") for entry in found])
            z = changes / [entry["stderr"] for entry in found]
            print(
                f"  {name:5} changed in {sum(e['significant'] for e in found)} of {len(found)}; "
                f"rms change {np.sqrt(np.mean(z**2)):.2f} statistical errors",
                flush=True,
            )


def main(count: int) -> None:
    """Prints the figures of docs/validation.md."""
    report("Mosconi, point by point", pd.read_csv(MOSCONI), 1, count)
    if folder := os.environ.get("TWISTFIT_ORIGINALS"):
        traces = qian_traces(Path(folder, "qian_figure_S5.xlsx"))
        for block in (200, 500):  # rows are correlated over 20 to 45, and a turn has 200
            report(f"Qian, in blocks of {block} rows", traces, block, count, bp=QIAN_BP)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 100)
