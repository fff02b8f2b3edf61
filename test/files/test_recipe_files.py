"""A recipe is checked whole, and an error names its key."""

import pytest

from mirror_recon import BadInputError, Nominal, read_recipe
from mirror_recon.files.recipe.job import Job
from mirror_recon.files.recipe.reading import load_recipe
from mirror_recon.geometry.mesh import height_field_mesh

PLATE = Nominal(height_field_mesh(lambda x, y: 0 * x, (0.1, 0.06), 0.05))


def loaded(folder, text):
    (folder / "r.yaml").write_text(text)
    return load_recipe(folder / "r.yaml", "r", lambda *_: PLATE)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("tolerence_mm: 0.1", "`tolerence_mm` is not known. Did you mean `tolerance_mm`"),
        ("tolerance_mm:", "`tolerance_mm` has no value"),
        ("tolerance_mm: 0,05", "`tolerance_mm` is '0,05'"),
        ("tolerance_mm: -1", "`tolerance_mm` is -1"),
        ("min_coverage: 80", "`min_coverage` is no share"),
        ("format: 2", "has format 2"),
        ("defects: {dents: {count: 1}}", "`defects.dents` is not known. Did you mean `dent`"),
        ("defects: {dent: {count: 1.5}}", "`defects.dent.count` is 1.5"),
        ("defects: {dent: {size_mm: 0,5}}", "`defects.dent` has a stray `5`"),
        ("defects: {dent: {}}", "`defects.dent` has no limit"),
        ("orange_peel: {2-4: {height_um: 1}}", "`orange_peel.2-4` is not known"),
        ("alignment: fixture", "`camera_from_part` is missing"),
        ("alignment: datums", "`datums` and `alignment: datums` belong together"),
        ("alignment: best_fit\ndatums: [{x_mm: [0, 9]}]", "belong together"),
        ("zones: [{name: A, tolerance_mm: 1}]", "`zones[0].x_mm` is missing"),
        ("zones: [{x_mm: [9, 0]}]", "`zones[0].x_mm` runs from 9 to 0"),
        ("zones: [{x_mm: [0, 9], height_mm: 1}]", "`zones[0].height_mm` is not known"),
        ("zones: [{x_mm: [60, 90]}]", "`zones[0]` holds none of the nominal"),
        ("zones: [{x_mm: [0, 20]}, {x_mm: [5, 9]}]", "`zones[1]` is hidden"),
        ("zones: [{name: 1, x_mm: [0, 9]}, {name: 1, y_mm: [0, 9]}]", "`zones[1].name` is '1', which is taken"),
        ("zones: [{name: ignored, x_mm: [0, 9]}]", "which is taken"),
        ("ignore: [{centre_mm: [0, 0]}]", "`ignore[0].diameter_mm` is missing"),
        ("ignore: [{polygon_mm: [[0, 0], [1, 1], [2, 2]]}]", "`ignore[0].polygon_mm` encloses nothing"),
        ("ignore: [{z_mm: [-1, 1]}]", "`ignore` leaves nothing"),
        ("patterns: dots", "`patterns` is 'dots'"),
        ("joint_positions: [[0, 1]]", "`joint_names` is no list of names"),
        ("joint_names: [a, b]\njoint_positions: [[0, 1, 2], [3]]", "`joint_positions` needs"),
        ("joint_names: [a, b]\njoint_positions: [0, 1, 2]", "`joint_positions` needs"),
        ("joint_names: [a]\njoint_positions: [0, 1]\nwaypoints: [2]", "`waypoints` is no list of rows"),
        ("waypoints: [0]", "`joint_positions`"),
    ],
)
def test_an_error_names_the_file_and_the_key(tmp_path, text, message):
    with pytest.raises(BadInputError) as caught:
        loaded(tmp_path, f"nominal: plate.stl\n{text}")
    assert str(caught.value).startswith(str(tmp_path / "r.yaml")) and message in str(caught.value)


@pytest.mark.parametrize("text", ["edge_margin_mm: 2", "zones: [{x_mm: [0, 9]}]", "nominal: absent.stl"])
def test_what_needs_a_nominal(tmp_path, text):
    (tmp_path / "r.yaml").write_text(text)
    with pytest.raises(BadInputError, match=f"`{text.split(':')[0]}` (needs|cannot be used. {tmp_path}/absent)"):
        read_recipe(tmp_path / "r.yaml")


@pytest.mark.parametrize("positions", ["[[0, 1], [2, 3]]", "[0, 1, 2, 3]"])
def test_the_inspectors_parameters_mean_the_same(tmp_path, positions):
    text = f"nominal: ''\ntolerance_mm: 0\ndefect_size_mm: 2\njoint_names: [a, b]\njoint_positions: {positions}"
    recipe = loaded(tmp_path, text)
    assert (recipe.nominal, recipe.limits.tolerance, recipe.limits.defect_size) == (None, None, 0.002)
    assert recipe.capture == {"joint_names": ["a", "b"], "joint_positions": [0, 1, 2, 3]}
    assert loaded(tmp_path, text + "\nwaypoints: [1]").capture["waypoints"] == [1]


def test_a_job_keeps_its_serial_and_finds_recipes_only_in_their_folder(tmp_path):
    (tmp_path / "recipes").mkdir()
    loaded(tmp_path, "format: 1"), loaded(tmp_path / "recipes", "format: 1")
    for serial in ("007", " ../x: =1+1 ", "", "null", "a\tb \u201cc\u201d"):
        Job(serial, "r", tmp_path / "recipes").write(tmp_path)
        assert (Job.read(tmp_path).serial, Job.read(tmp_path).load().name) == (serial, "r")
    with pytest.raises(BadInputError, match=r"holds no recipe '\.\./r'\. Choose one of r"):
        Job("", "../r", tmp_path / "recipes").load()
