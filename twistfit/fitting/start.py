"""Which parameters a fit has, which of them it is asked to find, and where they start."""

from collections.abc import Sequence

import numpy as np

from ..errors import DataError, UsageError, suggest
from ..measurements.dataset import Dataset
from ..settings import Settings
from ..settings.parameters import OWN, PARAMETERS, SHARED, Name, split_name
from ..theory.rod import RISE
from ..theory.terms import Array, Mask
from .hat import hat_centre
from .problem import Problem, by_name, gather, per_molecule, slot


def check_names(settings: Settings, molecules: Sequence[str]) -> None:
    """Refuses options that name no molecule of the data, or that cannot work."""
    for name in (*settings.parameters, *settings.fix, *settings.free):
        molecule = split_name(name).molecule
        if molecule is not None and molecule not in molecules:
            raise UsageError(f"{name}: no molecule has that name. {suggest(molecule, molecules)}")
    if "omega0" in settings.free:
        raise UsageError(
            "omega0 cannot be fitted: it is the convention by which sigma was computed. "
            "Give it with --set omega0=VALUE."
        )
    if "P" in settings.free and not settings.whole_curve:
        raise UsageError("P shows only past buckling. Add --whole-curve to fit it.")


def _is_wanted(name: str, molecule: str, settings: Settings) -> bool:
    for key in (str(Name(name, molecule)), name):
        if key in settings.fix or key in settings.free:
            return key in settings.free
    return PARAMETERS[name].fitted


def _crowns(own: list[Dataset], settings: Settings) -> tuple[Array, Array]:
    """The measured heights, and the z/L that an untwisted chain has at their forces."""
    absolute = [data for data in own if data.observable == "extension_nm"]
    force = np.concatenate([data.force_pN for data in absolute])
    height = np.concatenate([data.value for data in absolute])
    slack = np.sqrt(settings.kT / (4 * settings.parameters["A"] * force))
    inside = ~settings.cuts.outside_forces(force)
    chosen = inside if inside.any() else ~inside
    return height[chosen], np.maximum(1 - slack, 0.3)[chosen]


def _upper(values: Array) -> float:
    """The upper points of a hat curve lie near the untwisted chain."""
    return float(np.sort(values)[int(0.8 * len(values))])


def _offset_from_data(height: Array, chain: Array, length: float | None) -> float | None:
    """Heights may be counted from anywhere. Their rise with force gives a length to go by."""
    if length is None:
        order = np.argsort(chain, kind="stable")
        low, high = (order[np.abs(chain[order] - chain[order[end]]) < 0.02] for end in (0, -1))
        if chain[high[0]] - chain[low[-1]] < 0.03:
            return None
        tops = [part[height[part].argmax()] for part in (low, high)]
        length = float(np.diff(height[tops])[0] / np.diff(chain[tops])[0])
    return _upper(height - length * chain) if length > 0 else None


def _own_start(name: str, own: list[Dataset], settings: Settings) -> tuple[list[float], bool]:
    """A molecule's own parameters, and whether the L is that of its base pairs."""

    def given(base: str) -> bool:
        return base in settings.given or str(Name(base, name)) in settings.parameters

    values = {b: settings.parameters.get(str(Name(b, name)), settings.parameters[b]) for b in OWN}
    length, z0, turn0 = values["L"], values["z0"], values["turn0"]
    absolute = any(data.observable == "extension_nm" for data in own)
    in_turns = [data for data in own if data.turns is not None]
    bp = next((data.bp for data in own if data.bp), None)
    if absolute and _is_wanted("z0", name, settings) and not given("z0"):
        known = length if given("L") else RISE * bp if bp else None
        height, chain = _crowns(own, settings)
        offset = _offset_from_data(height, chain, known)
        # A z0 that turns out undetermined is held at its start, so a small one stays at zero.
        z0 = offset if offset is not None and abs(offset) > 0.5 * abs(height.max() - offset) else z0
    if given("L"):
        bp = None
    elif bp:
        length = RISE * bp
    elif absolute and _is_wanted("L", name, settings):
        height, chain = _crowns(own, settings)
        length = _upper((height - z0) / chain)
        if length < 10:
            raise DataError(
                f"{name}: its extensions suggest a length of {length:.3g} nm, which no tether has. "
                "Check their unit and sign, or give the height of the surface with --fix z0=VALUE."
            )
    elif in_turns:
        raise DataError(
            f"{in_turns[0].source.path} gives turns, and nothing in it tells the length of "
            f"{name}, so they cannot become sigma. Give --bp N or --fix L=VALUE, or let L be "
            "fitted to extensions in nm (from another file with --same-molecule)."
        )
    if _is_wanted("turn0", name, settings) and not given("turn0"):
        for data in own:
            if centre := hat_centre(data, length, settings.parameters["omega0"]):
                turn0 = centre.turns
    return [*(values | {"L": length, "z0": z0, "turn0": turn0}).values()], bool(bp)


def _exists(own: list[Dataset]) -> list[bool]:
    kinds = {data.observable for data in own}
    in_turns = any(data.turns is not None for data in own)  # L turns them into sigma
    return [
        not kinds.isdisjoint(PARAMETERS[name].own_in) or (name == "L" and in_turns) for name in OWN
    ]


def build_problem(datasets: Sequence[Dataset], settings: Settings) -> Problem:
    """P is never `wanted` here: the flanks give it, in a step of their own."""
    groups = by_name(datasets)
    start = [settings.parameters[name] for name in SHARED]
    wanted = [_is_wanted(name, "", settings) and name != "P" for name in SHARED]
    exists, known = [True] * len(SHARED), []
    for name, own in groups.items():
        values, is_known = _own_start(name, own, settings)
        start += values
        wanted += [_is_wanted(base, name, settings) for base in OWN]
        exists += _exists(own)
        known.append(is_known)
    present: Mask = np.array(exists)
    if not per_molecule(present, "L").any():
        present[slot("L")] = True  # it still enters the finite-length term
    sequenced = np.zeros_like(present)
    per_molecule(sequenced, "L")[:] = known
    free = np.array(wanted) & present
    if free[slot("gamma")] and not np.isfinite(start[slot("gamma")]):
        raise UsageError("gamma cannot start a fit from inf. Add --set gamma=1100.")
    return Problem(
        settings=settings,
        chain=settings.chain(),
        datasets=tuple(datasets),
        molecules=tuple(groups),
        points=gather(datasets, tuple(groups), settings),
        start=np.array(start),
        exists=present,
        wanted=free,
        sequenced=sequenced,
    )
