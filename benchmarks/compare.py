"""How often the intervals of `twistfit compare` hold the true changes, and how wide they are.

Run: python -m benchmarks.compare [RUNS] [paired] [unpaired] [drift] [hats] [broken] [slope] [speed]
"""

import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import twistfit
from twistfit.studies.comparison.result import workings_of

from .imperfect import FORCES, whole_hat

PARTS = ("paired", "unpaired", "drift", "hats", "broken", "slope", "speed")
BP = 7900
ROD = twistfit.Rod(A=45, C=100, D=-12, L=BP * 0.338, omega0=1.77, P=20)
NONE = {"C": 1.0, "A": 1.0, "L": 1.0, "P": 1.0, "D": 0.0, "turn0": 0.0}
DRUG = NONE | {"C": 0.93, "A": 0.96, "L": 1.04, "turn0": -2.5}
TURNS = np.arange(-24.0, 37.0)
LOW_FORCE_TURNS = np.arange(-20.0, 21.0)


def experiment(
    seed: int,
    conditions: dict[str, dict[str, float]],
    beads: int = 6,
    paired: bool = True,
    forces: tuple[float, ...] = FORCES,
    turns: np.ndarray = TURNS,
    noise: float = 3.0,
    drift: float = 0.0,
) -> pd.DataFrame:
    """Returns a table of beads in each condition, with errors drawn anew for each seed.

    The instrument is off by 8% in force, by 2% in height and by a tilt of its force law. Beads
    differ by 6% in force and have their own zeros; curves differ by 3 nm and 1% in force. `drift`
    is in nm over each condition, and as much again between them.
    """
    random = np.random.default_rng([seed, 20])
    common, tilt, scale = np.exp(random.normal(0, 0.08)), *random.normal((0, 1), (0.03, 0.02))
    law = common * np.array(forces) ** (1 + tilt)
    # The rise per base pair is off by 1%. The linking number is not.
    rise = random.normal(1, 0.01)
    bare = replace(ROD, L=ROD.L * rise, omega0=ROD.omega0 / rise)
    frames, own, start = [], None, 0.0
    for condition, change in conditions.items():
        if own is None or not paired:
            own = (
                random.lognormal(0, 0.06, beads),
                *random.uniform((-450, -2), (50, 2), (beads, 2)).T,
            )
        rod = replace(
            bare, D=bare.D + change["D"], **{n: getattr(bare, n) * change[n] for n in "CALP"}
        )
        creep, gap = random.normal(0, drift, 2)
        level = start + np.linspace(0, creep, len(forces) * len(turns))
        start = level[-1] + gap
        for number, (moment, z0, turn0) in enumerate(zip(*own, strict=True)):
            sigma = 2 * np.pi * (turns - turn0 - change["turn0"]) / (rod.omega0 * rod.L)
            felt = moment * law * random.normal(1, 0.01, len(forces))
            hats = [whole_hat(rod, f, sigma).extension_nm + random.normal(0, 3) for f in felt]
            height = np.maximum(np.nan_to_num(np.concatenate(hats)), 0.05 * rod.L)
            height = scale * (z0 + level + height) + random.normal(0, noise, len(height))
            columns = {"condition": condition, "molecule": f"bead{number + 1}"}
            columns |= {
                "force_pN": np.repeat(forces, len(turns)),
                "turns": np.tile(turns, len(forces)),
            }
            frames.append(pd.DataFrame(columns | {"extension_nm": height.round(2)}))
    return pd.concat(frames, ignore_index=True)


def run(seed: int, change: dict[str, float], folder: Path, **design: Any) -> dict[str, Any]:
    """Returns one row of the results, without the changes that were not measured."""
    frame = experiment(seed, {"control": NONE, "drug": change}, **design)
    options: dict[str, Any] = {} if design.get("drift") else {"fix": {"drift": 0}}
    if not design.get("paired", True):
        (config := folder / "lengths.toml").write_text(f"conditions.drug.bp = {BP * change['L']}")
        options |= {"config": config, "unpaired": True}
    result = twistfit.compare(frame, by="condition", bp=BP, **options)
    row: dict[str, Any] = {"against": result.verdict.against}
    row["rejected"] = sum(len(population.rejected) for population in result.conditions.values())
    for name, true in change.items():
        if entry := result.changes["drug"][name]:
            unit = 100 / entry["value"] if name in "CALP" else 1
            row[f"{name} held"] = entry["total95"][0] <= true <= entry["total95"][1]
            row[f"{name} total"] = unit * entry["total_error"]
            row[f"{name} miss"] = unit * (entry["value"] - true)
            row[f"{name} real"] = entry["significant"]
    return row


def report(title: str, count: int, change: dict[str, float], **design: Any) -> None:
    """Errors are in percent, but for D in nm and turn0 in turns."""
    first = 0 if change is DRUG else 1000
    with tempfile.TemporaryDirectory() as folder:
        runs = pd.DataFrame(run(first + n, change, Path(folder), **design) for n in range(count))
    against = dict(Counter(code for codes in runs.against for code in codes))
    print(f"{title}: {runs.rejected.sum()} sound beads rejected; runs with doubts: {against}")
    for name in (name for name in change if f"{name} held" in runs):
        held, total, miss, real = (
            runs[f"{name} {part}"].dropna().astype(float)
            for part in ("held", "total", "miss", "real")
        )
        print(
            f"  {name:5} held in {held.sum():3.0f} of {len(held)}, real in {real.sum():3.0f}; "
            f"median total error {total.median():.3f}, scatter {miss.std():.3f}, "
            f"bias {miss.mean():+.3f}",
            flush=True,
        )


def _heights_changed(seed: int, step: float = 0.0, factor: float = 1.0) -> pd.DataFrame:
    """Returns a table of unchanged DNA, whose second condition has shifted or scaled heights."""
    frame = experiment(seed, {"control": NONE, "drug": NONE})
    frame.loc[frame.condition == "drug", "extension_nm"] *= factor
    frame.loc[frame.condition == "drug", "extension_nm"] += step
    return frame


# Ordinary experiments that break an assumption: how to make one, the options, what did change,
# and the assumption's name on trust.
BROKEN: dict[str, tuple[Callable[[int], pd.DataFrame], dict[str, Any], str, str | None]] = {
    "a step of -200 nm in the zero": (partial(_heights_changed, step=-200), {}, "", "z0"),
    "heights scaled by 1.05": (partial(_heights_changed, factor=1.05), {}, "", "z_factor"),
    "unpaired beads, 20% longer": (
        partial(experiment, conditions={"control": NONE, "drug": NONE | {"L": 1.2}}, paired=False),
        {"unpaired": True},
        "L",
        "length",
    ),
    "one force, A 30% lower": (
        partial(experiment, conditions={"control": NONE, "drug": NONE | {"A": 0.7}}, forces=(0.5,)),
        {},
        "A",
        None,
    ),
}


def broken(title: str, count: int) -> None:
    """Counts the runs that call an unchanged parameter changed, and what then stood against it."""
    make, options, changed, assumption = BROKEN[title]
    counts, by_name = Counter[str](), Counter[str]()
    for seed in range(2000, 2000 + count):
        result = twistfit.compare(make(seed), by="condition", bp=BP, fix={"drift": 0}, **options)
        changes = result.changes["drug"]
        false = {n for n in NONE if n != changed and (e := changes[n]) and e["significant"]}
        trusted = {item.name: item.effects for item in workings_of(result).on_trust}
        # What is on trust covers the parameters that it names on the screen.
        covered = {n for n, size in trusted.get(assumption or "", {}).items() if abs(size) > 0.015}
        doubted = bool(result.verdict.against)
        counts.update(
            false=bool(false), doubted=doubted, bare=bool(false - covered) and not doubted
        )
        by_name.update(() if doubted else false - covered)
    print(
        f"{title}: of {count} runs, {counts['false']} call an unchanged parameter changed, "
        f"{counts['doubted']} have a doubt, and {counts['bare']} call one changed with no "
        f"doubt and nothing on trust that covers it {dict(by_name)}",
        flush=True,
    )


def slopes(count: int) -> None:
    """Prints how often a slope's interval holds -11°/kbp/°C, and a saturating curve gets one."""
    per_degree = -11 * BP / 1000 / 360
    warm = {str(t): NONE | {"turn0": per_degree * (t - 22)} for t in (22, 27, 32, 37)}
    doses = {
        str(dose): {
            name: NONE[name] + (DRUG[name] - NONE[name]) * dose / (dose + 2) for name in NONE
        }
        for dose in (0, 1, 3, 10)
    }
    for paired in (True, False):
        found = []
        for seed in range(3000, 3000 + count):
            frame = experiment(seed, warm, 4, paired, forces=(0.5, 1.0, 2.0))
            result = twistfit.compare(frame, by="condition", bp=BP, unpaired=not paired)
            if trend := (result.trends or {}).get("twist"):
                held = trend["total95"][0] <= -11 <= trend["total95"][1]
                found.append((held, trend["total_error"], trend["slope"]))
        held, total, slope = np.array(found).T
        print(
            f"{'paired' if paired else 'unpaired'} series: a slope in {len(found)} of {count}, "
            f"held in {held.sum():.0f}; median total error {np.median(total):.2f}, "
            f"mean {slope.mean():.2f}, scatter {slope.std():.2f}",
            flush=True,
        )
    lines = 0
    for seed in range(4000, 4000 + count):
        frame = experiment(seed, doses, 4, forces=(0.5, 1.0, 2.0))
        lines += any((twistfit.compare(frame, by="condition", bp=BP).trends or {}).values())
    print(f"saturating titration: a slope in {lines} of {count}")


def speed(conditions: int = 20, beads: int = 50) -> None:
    """Prints the CPU time of one comparison against that of its conditions' separate fits.

    Half of the separate fits come first and half last, so that a busy machine slows both alike.
    """
    doses = {str(dose): DRUG if dose else NONE for dose in range(conditions)}
    frame = experiment(0, doses, beads)
    with tempfile.TemporaryDirectory() as folder:
        frame.to_csv(whole := Path(folder, "all.csv"), index=False)
        for dose, own in frame.groupby("condition"):
            own.drop(columns="condition").to_csv(Path(folder, f"{dose}.csv"), index=False)

        def separately(names: list[str]) -> float:
            start = time.process_time()
            for dose in names:
                twistfit.fit(Path(folder, f"{dose}.csv"), config="lab", bp=BP, each=True)
            return time.process_time() - start

        apart, start = separately(list(doses)[::2]), time.process_time()
        twistfit.compare(whole, by="condition", bp=BP)
        together = time.process_time() - start
        apart += separately(list(doses)[1::2])
    print(
        f"{conditions} conditions of {beads} beads: {together:.1f} s, against {apart:.1f} s for "
        f"their separate fits ({together / apart:.2f} times)"
    )


def main() -> None:
    """Prints the figures of docs/validation.md."""
    count = next((int(word) for word in sys.argv[1:] if word.isdecimal()), 100)
    parts = [word for word in sys.argv[1:] if not word.isdecimal()] or PARTS
    for part in (part for part in ("paired", "unpaired") if part in parts):
        for what, change in (("a drug", DRUG), ("no change", NONE)):
            report(f"{part}, {what}", count, change, paired=part == "paired")
    if "drift" in parts:
        report("paired, a drug, 15 nm of drift", count, DRUG, drift=15.0)
    for force in (0.25, 0.35) if "hats" in parts else ():
        one = {"forces": (force,), "turns": LOW_FORCE_TURNS, "noise": 15.0}
        report(f"paired, a drug, one hat at {force} pN", count, DRUG, **one)
    for title in BROKEN if "broken" in parts else ():
        broken(title, count)
    if "slope" in parts:
        slopes(count)
    if "speed" in parts:
        speed()


if __name__ == "__main__":
    main()
