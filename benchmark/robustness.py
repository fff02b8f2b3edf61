"""Does the solver find the rig with no hint, and does it know when it has not?"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import numpy as np

from benchmark.context import Context, table
from benchmark.plots import Panel, plot
from benchmark.workers import in_processes
from mirror_recon import UndeterminedError, reconstruct
from mirror_recon.calibration.solver import solve
from mirror_recon.simulation.random_rigs import random_trial
from mirror_recon.simulation.scoring import errors

SEEDS = range(17_000, 17_200)
"""Kept for the benchmark. Once a failure among them has shaped the solver, move on to new ones."""
OUTCOMES = ("solved", "undetermined, and refused", "determined, but refused", "confidently wrong")


@dataclass(frozen=True)
class Outcome:
    """One trial. The ratios are of the true error to the predicted one."""

    seed: int
    traits: dict[str, str]
    verdict: str
    position_ratio: float = np.nan
    form_ratio: float = np.nan


def attempt(seed: int) -> Outcome:
    """Reconstruct one random trial with nothing known."""
    trial = random_trial(seed, flawed=True)
    try:
        found = reconstruct(trial.observed)
    except UndeterminedError:
        try:
            solve(trial.observed, smooth=True, start=trial.scene.calibration)
        except UndeterminedError:
            return Outcome(seed, trial.traits, OUTCOMES[1])
        return Outcome(seed, trial.traits, OUTCOMES[2])
    error = errors(found.pixels, found.points, trial.truth)
    position, form = error.position_m / found.position_sigma_m, error.form_m / found.form_sigma_m
    return Outcome(seed, trial.traits, OUTCOMES[0] if max(position, form) <= 4 else OUTCOMES[3], position, form)


def run(context: Context) -> str:
    """The section on random rigs."""
    outcomes = in_processes(attempt, SEEDS[:2] if context.quick else SEEDS)
    groups = {"all": outcomes}
    for trait in ("shape", "motion", "lens", "fault", "display"):
        for value in sorted({outcome.traits[trait] for outcome in outcomes}):
            groups[f"{trait}: {value}"] = [outcome for outcome in outcomes if outcome.traits[trait] == value]
    counts = {name: Counter(outcome.verdict for outcome in group) for name, group in groups.items()}
    rows = ([name, len(groups[name]), *(count[verdict] for verdict in OUTCOMES)] for name, count in counts.items())
    solved = [outcome for outcome in outcomes if outcome.verdict == OUTCOMES[0]]
    ratios = np.array([(outcome.position_ratio, outcome.form_ratio) for outcome in solved])
    failed = ", ".join(str(outcome.seed) for outcome in outcomes if outcome.verdict in OUTCOMES[2:]) or "none"
    shares = np.linspace(0, 100, len(ratios)).tolist()
    curves = {name: (sorted(values), shares) for name, values in zip(("position", "form"), ratios.T, strict=True)}
    panel = Panel("true over predicted error", "% of the solved trials below it", curves)
    return f"""## Random rigs

There are {len(outcomes)} seeded trials of `simulation.random_rigs` at 320x240, with nothing known. They have three to
five poses in any order, fields of view from 7 to 67 degrees, and independent noise of 0.04 to 0.4 display pixels. Each
has every flaw of the hardware, at a random size: glass of 0.3 to 1.3 mm (2 mm on a TV), a warp of up to 0.12 % of the
display's width, a lens field of up to 0.06 px, and drift, sag, scatter and vibration. A third have orange peel, and
some lens distortion. A trial is *solved* if its position and form errors are both within four times the predicted ones,
and *confidently wrong* if not. A refused trial counts as *determined* if the adjustment accepts it when it starts from
the true camera and poses. The solver was developed on other seeds.

{table(["trials", "count", *OUTCOMES], rows)}

Solved: **{100 * len(solved) / (len(outcomes) - counts["all"][OUTCOMES[1]]):.1f} %** of the determined trials.
Seeds that failed: {failed}. Over the solved trials, the RMS of true over predicted error is
{np.sqrt(np.mean(ratios[:, 0] ** 2)):.2f} for position and {np.sqrt(np.mean(ratios[:, 1] ** 2)):.2f} for form.

{plot(context, "random_rigs", "How the true errors compare with the predicted ones", [panel])}"""
