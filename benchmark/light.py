"""The decoders' accuracy in difficult light, and on paint."""

from __future__ import annotations

import numpy as np

from benchmark.context import Context, table
from mirror_recon.arrays import rms
from mirror_recon.coding.decoder import decode_pose
from mirror_recon.coding.patterns import make_sequence, render
from mirror_recon.errors import BadInputError
from mirror_recon.simulation.photograph import Optics, Photographer
from mirror_recon.simulation.scenes import MONITOR, bench_scene
from mirror_recon.simulation.tracing import Scene, Truth, trace

_LIGHTS = {
    "gamma 2.2, 8 bits": Optics(),
    "saturated, 1.4 times full scale": Optics(white=1.4),
    "dark paint, 6 % of full scale, 12 bits": Optics(white=0.06, bits=12),
    "room light twice the display's": Optics(white=0.3, ambient=0.6),
    "defocus of 6 display pixels": Optics(defocus_px=6),
    "defocus of 15 display pixels": Optics(defocus_px=15),
    "flicker of 5 %": Optics(flicker=0.05),
    "bands of 5 %": Optics(banding=0.05),
}
_PAINTS = {"grey paint, albedo 0.2, 12 bits": 0.2, "white paint, albedo 0.8, 12 bits": 0.8}


def run(context: Context) -> str:
    """The section on difficult light."""
    scene = bench_scene("freeform", (320, 240) if context.quick else (480, 360))
    truth, (plain, *_) = trace(scene), _LIGHTS
    cases = [
        *(("fringe", name) for name in (*_LIGHTS, *_PAINTS)),
        *(("fast", name) for name in (*_LIGHTS, *_PAINTS)),
        *(("hierarchical", name) for name in (plain, "defocus of 15 display pixels", *_PAINTS)),
        ("sweep", plain),
    ]
    rows = [[kind, name, *_accuracy(scene, truth, kind, name)] for kind, name in cases[: 1 if context.quick else None]]
    header = ["Patterns", "Light", "RMS error, display pixels", "Error / sigma", "Undecoded, %"]
    return (
        "## Decoding in difficult light\n\nSimulated photographs of the freeform and a 1920x1080 display. Error / "
        "sigma is the RMS of each pixel's error over the sigma that the decoder gave it: 1 if that is honest.\n\n"
        f"{table(header, rows)}"
    )


def _accuracy(scene: Scene, truth: Truth, kind: str, light: str) -> list[float] | list[str]:
    exact, sequence, rng = truth.correspondences, make_sequence(MONITOR, kind), np.random.default_rng(1)
    if light in _PAINTS:
        camera = Photographer.of_paint(_PAINTS[light], scene, truth, 1, rng=rng)
    else:
        camera = Photographer(exact, 1, MONITOR, _LIGHTS[light], rng)
    seen = exact.seen[1]
    u, v = exact.pixels[seen].T
    try:
        found = decode_pose(sequence, (camera.shoot(render(one, MONITOR)) for one in sequence.patterns)).image[v, u]
    except BadInputError:
        return ["refused", "", ""]
    decoded = np.isfinite(found[:, 0])
    error = (found[:, :2] - exact.display_xy[1, seen])[decoded]
    return [rms(error / MONITOR.pitch), rms(error / found[decoded, 2:]), float(100 * (1 - decoded.mean()))]
