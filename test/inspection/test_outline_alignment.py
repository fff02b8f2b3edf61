"""Where the surface leaves the pose open, the outline and the holes fix it."""

from dataclasses import replace

import numpy as np
import pytest
import trimesh
from inspection_parts import measured, moved, on_part, only, solid
from scipy import ndimage

from mirror_recon.arrays import dot, norm
from mirror_recon.geometry.grid import Grid
from mirror_recon.geometry.mesh import Mesh
from mirror_recon.inspection.form.alignment import align
from mirror_recon.inspection.form.comparison import compare
from mirror_recon.inspection.form.nominal import Nominal
from mirror_recon.inspection.form.outline import find_outline
from mirror_recon.simulation.coupons import SIZE, Coupon
from mirror_recon.simulation.mesh_part import MeshPart
from mirror_recon.simulation.scenes import PARTS, dent_height, sheet

HOLES = ((0.03, 0.015, 0.012), (-0.025, -0.02, 0.008), (-0.035, 0.02, 0.01))
BENDS = {"flat": (0, 0, 0, 0), "spherical": (-0.4, -0.4, 0, 0), "gentle": (-0.1, -0.15, 0, 0)}


def perforated(height, holes, size=SIZE):
    """The part, and its scan, whose edges lie a pixel inside the true ones."""
    part = sheet(height, size)
    scan = measured(part)
    xy = on_part(part, scan.points)[:, :2]
    there = np.all([norm(xy - hole[:2]) > hole[2] / 2 for hole in holes], 0)
    grid = Grid.of(scan.pixels)
    return part, only(scan, grid.values(ndimage.binary_erosion(grid.image(there))))


def pixels_off(scan, part, mesh, seed):
    """How far the worst vertex lies from its place in the image."""
    elsewhere, camera = moved(mesh, seed), scan.calibration.camera
    placed = align(scan, Nominal(elsewhere)).apply(elsewhere.vertices)
    return norm(camera.project(placed) - camera.project(part.camera_from_part.apply(mesh.vertices))).max()


@pytest.mark.parametrize(("shape", "limit"), [("flat", 0.35), ("spherical", 0.35), ("gentle", 0.75)])
def test_flaws_of_the_outline_and_the_form_are_outvoted(shape, limit):
    coupon = Coupon(bend=BENDS[shape], holes=HOLES)

    def height(x, y):  # On the gentle sheet, this twist is what a turn of a degree would give.
        return coupon.design(x, y) + 0.002 * x * y + dent_height(x, y, (0.01, -0.02), 2e-4, 0.008)

    shifted, extra = (0.032, 0.016, 0.012), (0.0, 0.01, 0.01)
    part, scan = perforated(height, (shifted, extra, *HOLES[1:]))
    x, y, _ = on_part(part, scan.points).T
    assert pixels_off(only(scan, x - y < 0.08), part, coupon.nominal(), 0) < limit


def test_a_plate_is_placed_by_the_few_edges_that_are_its_own():
    coupon = Coupon(bend=BENDS["flat"], holes=HOLES)
    part, scan = perforated(coupon.design, HOLES[1:])
    x, y, _ = on_part(part, scan.points).T
    mesh = coupon.nominal()
    masked = only(scan, (x + 0.3 * y < 0.045) & (y > -0.033))
    # Both faces of a plate fit, but the holes of the other are mirrored.
    assert pixels_off(masked, part, solid(mesh, 0.004), 1) < 0.6


@pytest.mark.parametrize("part", [sheet(lambda x, y: 0 * x, (1, 1)), PARTS["ball"]], ids=["image", "display"])
def test_the_edges_of_the_image_and_of_the_displays_reflection_are_no_outline(part):
    assert not len(find_outline(measured(part), 1000).points)


def test_the_outline_lies_on_the_edge_and_points_away_from_the_part():
    part = sheet(lambda x, y: 0 * x, SIZE)
    scan = measured(part)
    outline = find_outline(only(scan, norm(on_part(part, scan.points)) > 0.02), 1000)
    places, outwards = on_part(part, outline.points), outline.outwards @ part.camera_from_part.rotation
    hole = norm(places) < 0.03
    assert 50 < hole.sum() < len(hole) / 2
    assert abs(np.mean((norm(places[hole]) - 0.02) / outline.pixel[hole])) < 0.1
    assert (dot(outwards, places)[hole] < -0.018).all() and (dot(outwards, places)[~hole] > 0.03).all()


def test_a_turned_part_with_a_fillet_and_a_narrow_ledge_matches_itself_at_every_point():
    arc = np.linspace(0, np.pi / 2, 9)
    fillet = np.stack([0.0485 + 0.0015 * np.cos(arc), -0.0015 + 0.0015 * np.sin(arc)], -1)
    ledge = [(0.03, 0), (0.03, -0.001), (0.0285, -0.001), (0.0285, 0.002), (0.01, 0.002)]
    turned = trimesh.creation.revolve([(0.01, -0.008), (0.05, -0.008), *fillet, *ledge, (0.01, -0.008)], sections=96)
    mesh = Mesh(np.array(turned.vertices), np.array(turned.faces))
    comparison = compare(measured(MeshPart(mesh, PARTS["flat"].camera_from_part)), Nominal(moved(mesh, 2)), 2e-5)
    assert np.abs(comparison.deviation).max() < 2e-5


def test_scattered_points_have_no_outline():
    assert not len(find_outline(replace(measured("flat", (160, 120)), dense=False), 1000).points)
