"""Nominal meshes as CAD programs and editors save them."""

import struct

import numpy as np
import pytest
import trimesh

from mirror_recon.errors import BadInputError
from mirror_recon.files.formats.mesh import read_mesh
from mirror_recon.files.formats.ply import write_mesh

BOX = trimesh.creation.box((10.5, 20, 30))
FILES = {
    "binary.stl": BOX.export(file_type="stl"),
    "text.stl": BOX.export(file_type="stl_ascii").encode(),
    "binary.ply": BOX.export(file_type="ply"),
    "text.ply": BOX.export(file_type="ply", encoding="ascii"),
    "text.obj": BOX.export(file_type="obj").encode(),
}
TEXTS = [name for name in FILES if name.startswith("text")]


def read(folder, name, data, unit="mm"):
    (folder / name).write_bytes(data)
    return read_mesh(folder / name, unit)


def assert_is_the_box(mesh, scale=1e-3):
    assert (len(mesh.vertices), len(mesh.faces)) == (8, 12)
    assert mesh.areas.sum() == pytest.approx(BOX.area * scale**2)


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize(("unit", "scale"), [("mm", 1e-3), ("m", 1), ("in", 0.0254)])
def test_every_kind_in_every_unit(tmp_path, name, unit, scale):
    assert_is_the_box(read(tmp_path, name.upper(), FILES[name], unit), scale)


@pytest.mark.parametrize("name", TEXTS)
@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.replace("\n", " \r").replace(" ", "\t ").upper().encode(),
        lambda text: text.replace("\n", "\n\n").strip().encode(),
    ],
)
def test_text_as_editors_save_it(tmp_path, name, saved):
    assert_is_the_box(read(tmp_path, name, saved(FILES[name].decode())))


def test_a_binary_stl_may_begin_with_solid_and_be_padded(tmp_path):
    assert_is_the_box(read(tmp_path, "a.stl", b"solid \xe9" + FILES["binary.stl"][7:] + bytes(30)))


def test_an_obj_with_quads_groups_and_materials(tmp_path):
    text = "mtllib ../absent.mtl\no a\nv 0 0 0\nv 1 0 0\nv 1 1 0\nv 0 1 0\nvn 0 0 1\nusemtl x\nf 1//1 2//1 3//1 4//1\n"
    more = "o b\nv 0 0 1\nv 2 0 1\nv 0 2 1\nf -3 -2 -1\nv 0 0 2\nv 4 0 2\nv 0 4 2\nf -3 -2 -1\nf 1 1 2\n"
    assert sorted(read(tmp_path, "a.obj", (text + more).encode(), "m").areas) == [0.5, 0.5, 2, 8]


U = [(0, 0), (3, 0), (3, 3), (2, 3), (2, 1), (1, 1), (1, 3), (0, 3)]


def polygon_file(name, vertices, polygons):
    """Binary PLY gets a colour before and after each list, and an element that is no geometry."""
    rows = [" ".join(map(str, vertex)) for vertex in vertices]
    if name.endswith("obj"):
        faces = ["f " + " ".join(str(index + 1) for index in polygon) for polygon in polygons]
        return "\n".join([*(f"v {row}" for row in rows), *faces]).encode()
    encoding, order = name.removesuffix(".ply"), "<" if "little" in name else ">"
    header = [
        *("ply", f"format {encoding} 1.0", f"element vertex {len(rows)}", *(f"property double {x}" for x in "xyz")),
        *(f"element face {len(polygons)}", "property uchar red", "property list uchar int vertex_indices"),
        *("property short blue", "element note 1", "property uchar value", "end_header", ""),
    ]
    faces = [(9, len(polygon), *polygon, 8) for polygon in polygons]
    if encoding == "ascii":
        return "\n".join([*header, *rows, *(" ".join(map(str, face)) for face in faces), "7"]).encode()
    body = [struct.pack(f"{order}BB{face[1]}ih", *face) for face in faces]
    return b"".join(["\n".join(header).encode(), np.array(vertices, f"{order}f8").tobytes(), *body, b"7"])


POLYGON_FILES = ["a.obj", "ascii.ply", "binary_little_endian.ply", "binary_big_endian.ply"]


@pytest.mark.parametrize("name", POLYGON_FILES)
def test_a_concave_polygon_keeps_its_area_among_triangles_and_quads(tmp_path, name):
    vertices = [(x, y, 0) for x, y in U] + [(0, 0, 2), (3, 0, 2)]
    assert read(tmp_path, name, polygon_file(name, vertices, [range(8)]), "m").areas.sum() == 7
    mixed = polygon_file(name, vertices, [(0, 7, 8), (0, 1, 9, 8), range(8), (1, 2, 9)])
    assert read(tmp_path, name, mixed, "m").areas.sum() == 3 + 6 + 7 + 3


def test_a_polygon_may_have_a_hole_that_a_cut_joins_to_its_outline(tmp_path):
    vertices = [(x, 0, z) for x, z in [(0, 0), (4, 0), (4, 4), (0, 4), (1, 1), (1, 3), (3, 3), (3, 1)]]
    assert (
        read(tmp_path, "a.obj", polygon_file("a.obj", vertices, [(0, 1, 2, 3, 0, 4, 5, 6, 7, 4)]), "m").areas.sum()
        == 12
    )


@pytest.mark.parametrize("seed", range(20))
def test_a_random_star_in_any_plane_keeps_its_area_and_its_side(tmp_path, seed):
    rng = np.random.default_rng(seed)
    count = rng.integers(4, 40)
    angles, radii = 2 * np.pi * (np.arange(count) + 0.9 * rng.random(count)) / count, rng.uniform(0.1, 1, count)
    axes = np.linalg.qr(rng.normal(size=(3, 2)))[0].T
    vertices = (radii * np.stack([np.cos(angles), np.sin(angles)])).T @ axes
    mesh = read(tmp_path, "a.obj", polygon_file("a.obj", vertices, [range(count)]), "m")
    assert mesh.areas.sum() == pytest.approx(radii @ (np.roll(radii, -1) * np.sin(np.roll(angles, -1) - angles)) / 2)
    assert np.allclose(mesh.face_normals, np.cross(*axes))


def test_a_text_ply_may_have_more_on_a_line_than_it_announces(tmp_path):
    header, body = FILES["text.ply"].split(b"end_header\n")
    assert_is_the_box(read(tmp_path, "a.ply", header + b"end_header\n" + body.replace(b"\n", b" 1 1\n")))


def test_our_own_mesh_keeps_its_precision(tmp_path):
    write_mesh(tmp_path / "a.ply", BOX.vertices + 1000 / 3, BOX.faces)
    assert set(map(tuple, read_mesh(tmp_path / "a.ply", "m").vertices)) == set(map(tuple, BOX.vertices + 1000 / 3))


@pytest.mark.parametrize(
    ("name", "data", "message"),
    [
        ("a.iges", b"S      1", "is not named"),
        ("a.stl", b"", "cut short"),
        ("a.stl", FILES["binary.stl"][:-60], "cut short"),
        ("a.stl", FILES["text.stl"][:900], "cut short"),
        ("a.stl", FILES["text.stl"].replace(b".", b","), "decimal point"),
        ("a.ply", FILES["binary.ply"][:-20], "cut short"),
        ("a.ply", FILES["text.ply"][:-20], "cut short"),
        ("a.obj", b"v 0 0 0\nv 1 0 0\nv 0 1 0\n", "no triangles"),
        ("a.obj", FILES["text.obj"].strip()[:-2], "under three corners"),
        ("a.obj", b"v 0 0 0\nv 1 0 0\nv 2 0 0\nf 1 2 3\n", "no triangle with an area"),
        ("a.obj", b"v 0 0 0\nv 1 0 0\nv 0 nan 0\nf 1 2 3\n", "not finite"),
        ("a.obj", b"v 0 0 0\nv 1 0 0\nv 0 1 0\nf 1 2 9\n", "not a valid|lacks"),
    ],
    ids=range(12),
)
def test_bad_files_are_named(tmp_path, name, data, message):
    with pytest.raises(BadInputError, match=rf"{name}: .*({message})"):
        read(tmp_path, name, data)


@pytest.mark.parametrize("name", FILES)
def test_damage_gives_a_mesh_or_a_message(tmp_path, name):
    rng = np.random.default_rng(0)
    for _ in range(40):
        data = np.frombuffer(FILES[name], np.uint8).copy()
        data[rng.integers(len(data), size=2)] = rng.integers(256, size=2)
        try:
            assert (read(tmp_path, name, data.tobytes()).areas > 0).all()
        except BadInputError as problem:
            assert name in str(problem)
