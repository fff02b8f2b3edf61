import io
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mirror_recon.errors import BadInputError
from mirror_recon.files.formats.correspondences import read_correspondences, write_correspondences
from mirror_recon.geometry.correspondences import Correspondences

PIXELS = np.array([[1, 2], [30, 2], [5, 40]])
XY = np.array([[[0.125, 0.25], [0.5, 0.125], [np.nan, np.nan]], [[0.25, 0.25], [np.nan, np.nan], [0.375, 0.125]]])
ARRAYS = {"format": 1, "image_size": (64, 48), "display_size": (0.53, 0.3), "pixels": PIXELS, "display_xy": XY}
SIZES = "# image_size: 64x48\n# display_size: 0.53x0.3\n"
TABLE = SIZES + "u,v,x0,y0,x1,y1\n1,2,0.125,0.25,0.25,0.25\n30,2,0.5,0.125,,\n5,40,nan,nan,0.375,0.125\n"


def from_table(folder, text):
    (folder / "in.CSV").write_bytes(text.encode() if isinstance(text, str) else text)
    return read_correspondences(folder / "in.CSV")


def test_correspondences_survive_their_archive(tmp_path):
    written = Correspondences((64, 48), (0.53, 0.3), PIXELS, XY, XY[..., 0] * 1e-4, ("é moved",))
    write_correspondences(tmp_path / "c.npz", written)
    back = read_correspondences(tmp_path / "c.npz")
    assert (back.image_size, back.display_size, back.warnings) == ((64, 48), (0.53, 0.3), ("é moved",))
    for name in ("pixels", "display_xy", "sigma"):
        assert np.array_equal(getattr(back, name), getattr(written, name), equal_nan=True)


def test_half_a_point_and_an_infinite_one_count_as_none(tmp_path):
    xy = XY.copy()
    xy[0, 0, 0], xy[0, 1, 1] = np.nan, np.inf
    np.savez_compressed(tmp_path / "c.npz", **ARRAYS | {"display_xy": xy})
    assert np.isnan(read_correspondences(tmp_path / "c.npz").display_xy[0]).all()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format": 2}, "Update mirror_recon"),
        ({"pixels": None}, "no array `pixels`"),
        ({"pixels": np.array([{}], object)}, "pickled objects"),
        ({"display_xy": XY.swapaxes(0, 1)}, "has the shape"),
        ({"display_xy": XY * 1000}, "in metres"),
        ({"display_xy": XY * np.nan}, "no pixel sees"),
        ({"display_xy": np.zeros((201, 3, 2))}, "201 poses"),
        ({"display_size": (530, 300)}, "in metres"),
        ({"image_size": (10**6, 10**6)}, "outside the limits"),
        ({"pixels": PIXELS * 2}, "outside the 64x48 image"),
        ({"pixels": PIXELS * [1, np.nan]}, "outside the 64x48 image"),
        ({"pixels": PIXELS[[0, 1, 0]]}, "u = 1, v = 2 is listed twice"),
        ({"sigma": np.zeros((2, 3))}, "`sigma` is not above zero"),
    ],
)
def test_a_mistake_in_an_archive_is_named(tmp_path, change, cause):
    np.savez(tmp_path / "c.npz", **{name: value for name, value in (ARRAYS | change).items() if value is not None})
    with pytest.raises(BadInputError, match=f"c.npz: .*{cause}"):
        read_correspondences(tmp_path / "c.npz")


def test_an_archive_that_claims_more_than_it_holds_is_refused_before_allocating(tmp_path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (10**12, 2)})
    with zipfile.ZipFile(tmp_path / "c.npz", "w") as archive:
        archive.writestr("pixels.npy", header.getvalue())
    with pytest.raises(BadInputError, match="not a whole NumPy"):
        read_correspondences(tmp_path / "c.npz")


def test_a_damaged_archive_is_read_right_or_refused(tmp_path):
    np.savez_compressed(tmp_path / "c.npz", **ARRAYS)
    whole, rng = (tmp_path / "c.npz").read_bytes(), np.random.default_rng(0)
    for place in rng.integers(0, len(whole), 200):
        (tmp_path / "c.npz").write_bytes(whole[:place] + rng.bytes(2) + whole[place + 2 :])
        try:
            assert np.array_equal(read_correspondences(tmp_path / "c.npz").display_xy, XY, equal_nan=True)
        except BadInputError as problem:
            assert "c.npz: " in str(problem)


@pytest.mark.parametrize(
    "text",
    [
        TABLE,
        TABLE.replace(",", ";").replace(".", ",").replace("\n", "\r\n").encode("utf-8-sig"),
        TABLE.replace(",", "\t").upper().encode("utf-16"),
        "Export of 3 May\n\n" + TABLE.replace(",", ", ").replace("nan", "NA") + ",,,,,\n\n",
        TABLE.replace(",,", ",nan,nan").replace(",", "  ").replace("u  v", "# u v"),
        SIZES + "pose,u,v,x,y,note\n7,5,40,0.375,0.125,a\n7,1,2,.25,.25,b\n3,1,2,0.125,0.25,c\n3,30,2,0.5,0.125,d\n",
        "image_size,64,48\ndisplay_size_mm,530,300\n"
        "v,u,x_1 [mm],y_1 [mm],x_2 (mm),y_2 (mm)\n2,1,125,250,250,250\n2,30,500,125,,\n40,5,,,375,125\n",
    ],
    ids=["plain", "european", "unicode text", "title and blanks", "savetxt", "row for each pose", "millimetres"],
)
def test_tables_are_read_as_people_write_them(tmp_path, text):
    found = from_table(tmp_path, text)
    assert (found.image_size, found.sigma) == ((64, 48), None)
    assert found.display_size == pytest.approx((0.53, 0.3))
    assert np.array_equal(found.pixels, PIXELS)
    assert np.allclose(found.display_xy, XY, equal_nan=True)


@pytest.mark.parametrize("cell", ["1.204", '"1,204"'])
def test_a_separator_of_thousands_is_not_taken_for_a_decimal_mark(tmp_path, cell):
    with pytest.raises(BadInputError, match="separators of thousands"):
        from_table(tmp_path, TABLE.replace("64x48", "1280x960").replace("30,2", f"{cell},2"))


def test_a_table_may_give_sigma(tmp_path):
    assert from_table(tmp_path, SIZES + "u,v,x,y,sigma\n1.5,2,0.1,0.2,1e-5\n").sigma.tolist() == [[1e-5]]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (SIZES, "", "does not give the sizes"),
        ("0.53x0.3", "21x12 in", "does not give the sizes"),
        ("u,v,", "col,row,", "no header line"),
        (",y1", ",why", "no column y1"),
        (",y1", ",y0", "column twice"),
        ("x0,", "x0_px,", "is in px"),
        ("0.25\n", "0,25\n", "line 4 has 7 values"),
        ("0.375", "abc", "line 6 has 'abc'"),
    ],
)
def test_a_mistake_in_a_table_is_named(tmp_path, old, new, cause):
    with pytest.raises(BadInputError, match=f"in.CSV: .*{cause}"):
        from_table(tmp_path, TABLE.replace(old, new))


@settings(derandomize=True, max_examples=80, deadline=None, database=None)
@given(st.integers(0, len(TABLE)), st.integers(0, 60), st.text('0123456789.-e,;x \n"#', max_size=5))
def test_an_edited_table_is_read_or_refused_with_a_message(tmp_path_factory, start, length, edit):
    try:
        found = from_table(tmp_path_factory.getbasetemp(), TABLE[:start] + edit + TABLE[start + length :])
    except BadInputError as problem:
        assert "in.CSV: " in str(problem)
    else:
        assert found.display_xy.shape[1:] == found.pixels.shape
