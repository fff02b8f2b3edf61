"""The paper's experiments in our simulator, with its published figures beside ours."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmark import paper_figures as published
from benchmark.context import Context, table
from benchmark.paper_scenes import Disturbance
from benchmark.paper_trials import Figures, Setting, trial
from benchmark.plots import Panel, plot
from benchmark.workers import in_processes

Results = dict[Setting, list[Figures | None]]
SHARED, INDEPENDENT = Disturbance(2.0, shared=True), Disturbance(2.0)
SLOW = ("rays", "surface")


@dataclass(frozen=True)
class Experiment:
    """A table: its settings, each with a label and with the published errors that it stands against, if any."""

    title: str
    protocol: str
    rows: list[tuple[str, Setting, tuple[float, ...] | None]]
    columns: dict[str, str]


def run(context: Context) -> str:
    """The sections of their page."""
    experiments = [_plane_poses(), *(_room_experiments() if context.data else [])]
    settings = list(dict.fromkeys(setting for experiment in experiments for _, setting, _ in experiment.rows))
    if context.quick:
        settings = [setting for setting in settings if setting.method in ("closed form", "L", "EL")]
    jobs = [(one, seed, context.data) for one in settings for seed in range(1 if context.quick else _trials(one))]
    jobs.sort(key=lambda job: job[0].method not in SLOW)
    results: Results = {setting: [] for setting in settings}
    for (setting, _, _), figures in zip(jobs, in_processes(_work, jobs), strict=True):
        results[setting].append(figures)
    sections = [_section(experiment, results) for experiment in experiments]
    room = [_ROOM, _camera_plot(context, results), *sections[1:]] if context.data else [_NO_DATA]
    return "\n\n".join([sections[0], _pose_plot(context, results), *room])


def _curves(results: Results, part: str, key: str) -> dict[str, tuple[list[float], list[float]]]:
    """For each method, the mean of one error against the noise: independent on the spheres, and shared otherwise."""
    curves: dict[str, tuple[list[float], list[float]]] = {}
    for setting, answers in sorted(results.items(), key=lambda item: item[0].disturbance.sigma_mm):
        noise, values = setting.disturbance, [answer[key] for answer in answers if answer and setting.part == part]
        plain = setting.method in ("closed form", "paper", *SLOW) and noise.shared == (part != "spheres")
        if plain and noise.sigma_mm and values:
            x, y = curves.setdefault(setting.method, ([], []))
            x.append(noise.sigma_mm)
            y.append(float(np.mean(values)))
    return curves


def _pose_plot(context: Context, results: Results) -> str:
    labels = {"R": "rotation error, degrees", "T_mm": "translation error, mm"}
    panels = [Panel("noise, mm", text, _curves(results, "spheres", key), y_scale="log") for key, text in labels.items()]
    return plot(context, "plane_poses", "The errors of the plane poses against the noise", panels)


def _camera_plot(context: Context, results: Results) -> str:
    panels = []
    for part in ("hood", "bunny"):
        theirs = {sigma: errors[0] for (name, sigma), errors in published.NOISE.items() if name == part}
        curves = _curves(results, part, "fu") | {"published": (list(theirs), list(theirs.values()))}
        panels.append(Panel("shared noise, mm", f"{part}: error of fu, %", curves, ("published",)))
    return plot(context, "camera_errors", "The error of the focal length against the noise", panels)


def _work(job: tuple[Setting, int, Path | None]) -> Figures | None:
    return trial(*job)


def _trials(setting: Setting) -> int:
    """The paper's 50 for its plane poses. In the room, where a trial can take a minute, a few."""
    if not (setting.disturbance.sigma_mm or setting.disturbance.gamma_px):
        return 1
    if setting.part == "spheres":
        return 50
    if setting.method in SLOW:
        return 2
    return 6 if setting.disturbance.shared else 3


def _plane_poses() -> Experiment:
    rows = [
        (f"{sigma:g} mm", Setting("spheres", Disturbance(sigma), method), None)
        for sigma in (0.0, 1.0, 2.0, 3.0)
        for method in ("closed form", "paper", *SLOW)
    ]
    protocol = (
        "Two spheres of 300 mm radius and a plane of 2 m by 2 m, seen in every second pixel of the paper's camera. "
        "Nothing is known. The Gaussian noise is independent at each pose. Errors are those of the second and third "
        "pose relative to the first, averaged. `closed form` is the paper's solution alone, and `paper` adds the "
        "polish on collinearity. The paper gives these errors only as a plot, and does not say where things stood. "
        "`rays` and `surface` solve the camera with the poses, and give no answer if it is uncertain by over 10 %."
    )
    return Experiment("Plane poses against noise", protocol, rows, {"R": "R deg", "T_deg": "T deg", "T_mm": "T mm"})


def _every_method(label: str, part: str, disturbance: Disturbance, theirs: tuple[float, ...] | None) -> list:
    """Rows for the methods that suit a part. Only the hood has a dense form, which `surface` needs."""
    pairs = [(part, "paper"), (part, "rays")]
    pairs += [("dense hood", "paper"), ("dense hood", "surface")] if part == "hood" else []
    return [(label, Setting(form, disturbance, method), theirs) for form, method in pairs]


def _room_experiments() -> list[Experiment]:
    noise, distortion, quantisation, independent = [], [], [], []
    for (part, sigma), theirs in published.NOISE.items():
        rows = _every_method(f"{sigma:g} mm", part, Disturbance(sigma, shared=True), theirs)
        noise += rows if sigma == SHARED.sigma_mm else rows[: 2 if sigma.is_integer() else 1]
    for (part, k1), theirs in published.DISTORTION.items():
        rows = _every_method(f"k1 = {k1:g}", part, Disturbance(k1=k1), theirs)
        distortion += rows if k1 > 0 else rows[:1]
    for part, theirs in published.QUANTISATION.items():
        quantisation += _every_method("2 px", part, Disturbance(gamma_px=2.0), theirs)
        independent += _every_method("2 mm", part, INDEPENDENT, None)
    stages = [(name, Setting("bunny", SHARED, name), theirs) for name, theirs in published.STAGES.items()]
    stages = [(name.replace("paper", "CR"), *rest) for name, *rest in stages]
    points = [("2 mm", Setting("bunny", SHARED, way), None) for way in ("EL", "TR", "paper, triangulated", "paper")]
    normals = [
        *_every_method("2 mm, shared", "hood", SHARED, None),
        *_every_method("2 mm, independent", "hood", INDEPENDENT, None),
        *_every_method("k1 = 0.02", "hood", Disturbance(k1=0.02), None),
    ]
    camera = {**published.COLUMNS, "points": "points mm"}
    return [
        Experiment("L, EL, CR and TR", _STAGES, stages, published.COLUMNS),
        Experiment("Camera errors on hood and bunny", "Shared noise.", noise, camera),
        Experiment("Camera errors with independent noise", _INDEPENDENT, independent, camera),
        Experiment("Quantisation noise", _QUANTISATION, quantisation, camera),
        Experiment("Lens distortion", _DISTORTION, distortion, {"shift": "shift px", **camera}),
        Experiment("Cross-ratio against triangulation", _POINTS, points, {"points": "points mm"}),
        Experiment("Normals", _NORMALS, normals, {"normals": "mean error deg"}),
    ]


def _section(experiment: Experiment, results: Results) -> str:
    rows, behind, shown = [], [], None
    for label, setting, theirs in experiment.rows:
        if setting not in results:
            continue
        figures = dict(zip(published.COLUMNS, theirs, strict=True)) if theirs else {}
        if theirs and (label, theirs) != shown:
            rows.append([setting.part, label, "*published*", "", *(figures.get(key, "") for key in experiment.columns)])
        shown, answers = (label, theirs), [answer for answer in results[setting] if answer]
        means = {key: float(np.mean([answer[key] for answer in answers])) for key in answers[0]} if answers else {}
        count = f"{len(answers)} of {len(results[setting])}"
        rows.append([setting.part, label, setting.method, count, *(means.get(key, "-") for key in experiment.columns)])
        if shortfall := _shortfall(means, figures, len(results[setting]) - len(answers)):
            behind.append(f"- {setting.part}, {label}, `{setting.method}`: {shortfall}.")
    header = ["Part", "Case", "Method", "Solved", *experiment.columns.values()]
    parts = [f"## {experiment.title}", experiment.protocol, table(header, rows)]
    if behind:
        parts += ["Where we fall behind:", "\n".join(behind)]
    elif any(theirs for _, _, theirs in experiment.rows):
        parts.append("None of our errors is larger than the published one.")
    return "\n\n".join(parts)


def _shortfall(ours: Figures, theirs: Figures, refused: int) -> str:
    """In words, or nothing if there is none."""
    ratios = {key: ours[key] / value for key, value in theirs.items() if ours and ours[key] > value}
    words = [f"no answer in {refused} trial{'s' * (refused > 1)}"] if refused else []
    if ratios:
        worst = max(ratios, key=lambda key: ratios[key])
        words.append(
            f"larger than published in {len(ratios)} of {len(theirs)} errors, "
            f"most in {published.COLUMNS[worst]} ({ratios[worst]:.1f} times)"
        )
    return "; ".join(words)


_NO_DATA = "The experiments on the hood and the bunny were skipped: no data folder was given."
_ROOM = """## The room

A camera of 1280x960 pixels and f = 1400 px stands in a room whose walls and ceiling are displays of 3.048 m, each at
1.524, 1.68 and 1.8 m from the centre. These poses are known, as in the authors' published demo. That demo adds the
same draw of Gaussian noise to a pixel's three display points, which leaves the ray's direction exact. We call that
**shared** noise, and use it wherever a published figure stands beside ours. A real decoder's noise is **independent**.

`hood` and `bunny` are one scattered pixel for each visible vertex, on which `surface` is the same as `rays`.
`dense hood` is a smoothed hood in every fourth pixel of each row and column. The paper gives no camera pose for the
bunny, so that view is ours. `points` is the RMS distance from the true points in the camera frame.

The hood is by Balzer et al., "Cavlectometry", 3DV 2014. The bunny is from the Stanford Computer Graphics Laboratory."""
_STAGES = "Shared noise of 2 mm. CR and TR refine EL with points from the cross-ratio and from triangulation."
_INDEPENDENT = "What a real capture has. The paper gives no figures for it."
_QUANTISATION = (
    "Uniform noise of up to 2 pixels on each pixel's place, and none on the display. A real sensor's grid has no such "
    "noise. On the dense hood it looks like a rough part whose rays miss their pixels, which `surface` may refuse."
)
_DISTORTION = (
    "Radial distortion, with the radius in half image widths, and no noise. `shift` is the mean displacement; "
    "the paper's is 2.2 px on the bunny and 3.1 px on the hood. `paper` has no lens model."
)
_POINTS = (
    "Shared noise. `EL` and `TR` triangulate with their own camera, `paper, triangulated` with that of CR, and `paper` "
    "uses the cross-ratio. The paper gives these errors only as a plot."
)
_NORMALS = "The angle to the true normals. The paper gives these errors only as a picture."
