"""Nominal meshes as CAD programs and editors save them."""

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


def test_our_own_mesh_keeps_its_precision(tmp_path):
    write_mesh(tmp_path / "a.ply", BOX.vertices + 1000 / 3, BOX.faces)
    assert set(map(tuple, read_mesh(tmp_path / "a.ply", "m").vertices)) == set(map(tuple, BOX.vertices + 1000 / 3))


@pytest.mark.parametrize(
    ("name", "data", "message"),
    [
        ("a.step", b"ISO-10303-21;", "is not named"),
        ("a.stl", b"", "cut short"),
        ("a.stl", FILES["binary.stl"][:-60], "cut short"),
        ("a.stl", FILES["text.stl"][:900], "cut short"),
        ("a.stl", FILES["text.stl"].replace(b".", b","), "decimal point"),
        ("a.ply", FILES["binary.ply"][:-20], "cut short"),
        ("a.ply", FILES["text.ply"][:-20], "faces can be read|cut short"),
        ("a.obj", b"v 0 0 0\nv 1 0 0\nv 0 1 0\n", "no triangles"),
        ("a.obj", b"v 0 0 0\nv 1 0 0\nv 2 0 0\nf 1 2 3\n", "no triangle with an area"),
        ("a.obj", b"v 0 0 0\nv 1 0 0\nv 0 nan 0\nf 1 2 3\n", "not finite"),
        ("a.obj", b"v 0 0 0\nv 1 0 0\nv 0 1 0\nf 1 2 9\n", "not a valid|lacks"),
    ],
    ids=range(11),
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
