"""STEP nominals."""

from pathlib import Path

import numpy as np
import pytest

from mirror_recon import BadInputError, read_mesh
from mirror_recon.arrays import unit
from mirror_recon.geometry.topology import Topology

pytest.importorskip("cascadio")
TEXT = (Path(__file__).parents[2] / "docs/examples/cover.step").read_text()
INCH = (
    "(CONVERSION_BASED_UNIT('INCH',#900)LENGTH_UNIT()NAMED_UNIT(#902));\n"
    "#900=LENGTH_MEASURE_WITH_UNIT(LENGTH_MEASURE(25.4),#901);\n"
    "#902=DIMENSIONAL_EXPONENTS(1.,0.,0.,0.,0.,0.,0.);\n#901=(LENGTH_UNIT()"
)


def written(folder, text):
    (folder / "c\u00f6ver.STP").write_text(text, "utf-8")
    return folder / "c\u00f6ver.STP"


@pytest.mark.parametrize(
    ("text", "metres", "tolerance"),
    [(TEXT, 1e-3, 5e-5), ("\ufeff" + TEXT, 1e-3, 1e-5), (TEXT.replace("(LENGTH_UNIT()", INCH), 0.0254, 5e-5)],
    ids=["mm", "finer, with a byte order mark", "inch"],
)
def test_the_mesh_has_the_files_own_unit_and_suits_the_tolerance(tmp_path, text, metres, tolerance):
    if metres > 1e-3:  # flatter, or a cover of three metres would take long to mesh
        text = "\n".join(flattened(line) for line in text.split("\n"))
    mesh = read_mesh(written(tmp_path, text), "m", tolerance=tolerance)
    assert np.ptp(mesh.vertices, axis=0)[:2] == pytest.approx(np.array([120, 90]) * metres)
    x, y, z = mesh.corners.mean(1).T / metres
    design = (-9e-4 * x**2 - 6e-4 * y**2 + 4e-6 * x**2 * y + 3e-6 * x**3) * (1 if metres == 1e-3 else 0.01)
    assert tolerance / 40 < np.abs(z - design).max() * metres < tolerance / 8


def test_the_normals_are_those_of_the_surface_and_not_of_its_uneven_mesh(tmp_path):
    mesh = read_mesh(written(tmp_path, TEXT), tolerance=1e-4)
    x, y, _ = np.moveaxis(1e3 * mesh.corners, -1, 0)
    exact = unit(np.stack([18e-4 * x - 8e-6 * x * y - 9e-6 * x**2, 12e-4 * y - 4e-6 * x**2, 1 + 0 * x], -1))
    assert np.abs(np.cross(Topology.of(mesh).corner_normals, exact)).max() < 1e-5


def flattened(line):
    start, _, z = line.rpartition(",")
    return f"{start},{float(z[:-3]) / 100:.8f}));" if "CARTESIAN_POINT" in line else line


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXT[:2000], "cut short"),
        (TEXT.replace("#17=", "#170="), "cannot be meshed whole.*Unresolved Reference"),
        (TEXT.replace("#5=CART", "#5=(CART"), "cannot be meshed whole.*Incorrect Syntax"),
        (TEXT.replace("LENGTH_UNIT()", ""), "states no unit"),
    ],
    ids=["cut short", "an entity is lost", "bad syntax", "no unit"],
)
def test_a_damaged_file_is_refused_and_not_meshed_in_part(tmp_path, capfd, text, message):
    with pytest.raises(BadInputError, match=message):
        read_mesh(written(tmp_path, text))
    assert capfd.readouterr().out == ""
