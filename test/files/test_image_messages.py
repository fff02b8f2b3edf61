from types import SimpleNamespace

import cv2
import numpy as np
import pytest

from mirror_recon.errors import BadInputError
from mirror_recon.files.formats.image_messages import array_of, grey_of

RNG = np.random.default_rng(0)
LAYOUTS = [(0, False), (1, False), (5, True), (0, True)]


def message(values, encoding, padding=0, big_endian=False):
    rows = values.astype(values.dtype.newbyteorder(">" if big_endian else "<")).reshape(len(values), -1).view(np.uint8)
    rows = np.pad(rows, ((0, 0), (0, padding)), constant_values=0xAB)
    size = {"height": values.shape[0], "width": values.shape[1], "step": rows.shape[1]}
    return SimpleNamespace(**size, encoding=encoding, is_bigendian=big_endian, data=rows.tobytes())


def random_image(bits, *channels):
    return RNG.integers(0, 2**bits, (6, 10, *channels)).astype(np.uint8 if bits == 8 else np.uint16)


@pytest.mark.parametrize(("padding", "big_endian"), LAYOUTS)
@pytest.mark.parametrize(
    ("encoding", "bits"), [("mono8", 8), ("8UC1", 8), ("mono16", 16), ("mono16", 10), ("mono12", 12)]
)
def test_grey_values_are_kept(encoding, bits, padding, big_endian):
    image = random_image(bits)
    found = grey_of(message(image, encoding, padding, big_endian))
    assert found.dtype == image.dtype
    np.testing.assert_array_equal(found, image)


@pytest.mark.parametrize(("padding", "big_endian"), LAYOUTS)
@pytest.mark.parametrize("bits", [8, 16])
@pytest.mark.parametrize("order", ["rgb", "bgr", "rgba", "bgra"])
def test_colour_becomes_luma(order, bits, padding, big_endian):
    image = random_image(bits, len(order))
    luma = image @ [{"r": 0.299, "g": 0.587, "b": 0.114, "a": 0}[colour] for colour in order]
    np.testing.assert_allclose(grey_of(message(image, f"{order}{bits}", padding, big_endian)), luma, atol=bits / 4 - 1)


@pytest.mark.parametrize("bits", [8, 16])
@pytest.mark.parametrize("layout", ["rggb", "bggr", "gbrg", "grbg"])
def test_a_mosaic_leaves_no_chequer_and_no_shift(layout, bits):
    v, u = np.mgrid[:8, :10]
    ramp = (40 + 12 * u + 8 * v) * 2 ** (bits - 8)
    gains = np.array([{"r": 0.5, "g": 1.0, "b": 0.25}[colour] for colour in layout]).reshape(2, 2)
    mosaic = (ramp * np.tile(gains, (4, 5))).astype(f"u{bits // 8}")
    found = grey_of(message(mosaic, f"bayer_{layout}{bits}", 3, True))
    np.testing.assert_allclose(found[1:-1, 1:-1], gains.mean() * ramp[1:-1, 1:-1], atol=0.51)
    assert found.sum() == found[1:-1, 1:-1].sum()


@pytest.mark.parametrize(("encoding", "luma"), [("yuv422", 1), ("uyvy", 1), ("yuv422_yuy2", 0), ("yuyv", 0)])
def test_yuv_gives_its_luma(encoding, luma):
    image = random_image(8, 2)
    np.testing.assert_array_equal(grey_of(message(image, encoding, 3)), image[..., luma])


@pytest.mark.parametrize(("encoding", "chroma_rows"), [("nv21", 3), ("NV12", 3), ("nv24", 12)])
def test_planar_yuv_gives_its_first_plane(encoding, chroma_rows):
    image = random_image(8)
    frame = message(np.vstack([image, np.full((chroma_rows, 10), 128, np.uint8)]), encoding, 2)
    frame.height = len(image)
    np.testing.assert_array_equal(grey_of(frame), image)


@pytest.mark.parametrize(("inside", "encoding"), [("mono8", "mono8"), ("bgr8", "mono8"), ("", "bayer_rggb8")])
def test_a_bayer_cameras_jpeg_is_filtered_only_if_it_still_holds_the_mosaic(inside, encoding):
    data = cv2.imencode(".jpg", random_image(8))[1]
    found = grey_of(SimpleNamespace(format=f"bayer_rggb8; jpeg compressed {inside}", data=data.tobytes()))
    np.testing.assert_array_equal(found, grey_of(message(cv2.imdecode(data, cv2.IMREAD_UNCHANGED), encoding)))


def test_float_channels_are_read_as_sent():
    values = RNG.normal(size=(4, 5, 3)).astype(np.float32)
    np.testing.assert_array_equal(array_of(message(values, "32FC3", 7, True)), values)


@pytest.mark.parametrize(
    ("image", "encoding", "suffix", "form"),
    [
        (random_image(16), "mono16", ".png", "mono16; png compressed "),
        (random_image(8, 3), "bgr8", ".png", "rgb8; png compressed bgr8"),
        (random_image(8), "bayer_grbg8", ".tiff", "bayer_grbg8; tiff compressed bayer_grbg8"),
        (np.full((8, 8, 3), 90, np.uint8), "bgr8", ".jpg", "jpeg"),
    ],
)
def test_compressed_frames_equal_raw_ones(image, encoding, suffix, form):
    compressed = SimpleNamespace(format=form, data=cv2.imencode(suffix, image)[1].tobytes())
    np.testing.assert_array_equal(grey_of(compressed), grey_of(message(image, encoding)))
    for data in (b"", compressed.data[:30]):
        with pytest.raises(BadInputError, match="not a whole"):
            grey_of(SimpleNamespace(format=form, data=data))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"encoding": "mono12p"}, "'mono12p' is not supported"),
        ({"encoding": "8SC1"}, "not supported"),
        ({"encoding": "rgb8"}, "does not fit"),
        ({"step": 9}, "does not fit"),
        ({"height": 7}, "does not fit"),
        ({"width": 0}, "limits"),
        ({"width": 2**31, "step": 2**31}, "limits"),
    ],
)
def test_frames_that_cannot_be_read_are_explained(change, cause):
    with pytest.raises(BadInputError, match=cause):
        grey_of(SimpleNamespace(**vars(message(random_image(8), "mono8")) | change))
