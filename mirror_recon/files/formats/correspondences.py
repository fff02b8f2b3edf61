"""Correspondences as a NumPy archive, or as a table from other software."""

from __future__ import annotations

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from mirror_recon import limits
from mirror_recon.arrays import Array
from mirror_recon.errors import BadInputError
from mirror_recon.files.atomic import atomic_file
from mirror_recon.files.formats.archive import open_archive
from mirror_recon.files.formats.pixel_record import record_arrays, record_in
from mirror_recon.files.formats.table import read_table
from mirror_recon.files.text import FORMAT
from mirror_recon.geometry.correspondences import Correspondences
from mirror_recon.geometry.doubts import doubts_among

_REQUIRED = ("image_size", "display_size", "pixels", "display_xy")


def read_correspondences(path: Path | str) -> Correspondences:
    """Read and check a `.npz` archive, or a table in a `.csv`, `.tsv` or `.txt` file."""
    path = Path(path)
    is_table = path.suffix.lower() in (".csv", ".tsv", ".txt")
    return _checked(read_table(path) if is_table else _read_archive(path), path)


def write_correspondences(path: Path | str, correspondences: Correspondences) -> None:
    """Write a `.npz` file, all of it or nothing. It is not compressed: noise packs badly and slowly."""
    arrays = {name: getattr(correspondences, name) for name in (*_REQUIRED, "sigma")}
    arrays |= {name: np.array(getattr(correspondences, name), str) for name in ("warnings", "doubts")}
    arrays |= {"format": FORMAT} | record_arrays(correspondences.record)
    with atomic_file(Path(path)) as file:
        np.savez(file, **{name: array for name, array in arrays.items() if array is not None})


def _read_archive(path: Path) -> Correspondences:
    with open_archive(path, "Write it again with `mirror-recon decode` or numpy.savez.") as archive:
        shapes = {name: archive.shape(name) for name in (*_REQUIRED, "sigma") if name in archive}
        _check_shapes(shapes, path)
        arrays = {name: archive.load(name) for name in shapes}
        width, height = arrays["image_size"].tolist()
        if not all(math.isfinite(side) and side == int(side) for side in (width, height)):
            raise BadInputError(f"{path}: `image_size` is {width} by {height}. Give whole numbers of pixels.")
        size = int(width), int(height)
        limits.check_image_size(size, str(path))
        record = record_in(archive, shapes["display_xy"][0], size, "Correct it, or leave it out.")
        warnings = archive.texts("warnings")
        doubts = archive.texts("doubts") or doubts_among(warnings)
    width_m, height_m = arrays["display_size"].astype(float).tolist()
    return Correspondences(
        size, (width_m, height_m), arrays["pixels"], arrays["display_xy"], arrays.get("sigma"), warnings, record, doubts
    )


def _check_shapes(shapes: dict[str, tuple[int, ...]], path: Path) -> None:
    for name in _REQUIRED:
        if name not in shapes:
            raise BadInputError(f"{path}: has no array `{name}`. Correspondences need {', '.join(_REQUIRED)}.")
    count, poses = (*shapes["pixels"], 0)[0], (*shapes["display_xy"], 0)[0]
    wanted = {
        "image_size": ((2,), "(2,)"),
        "display_size": ((2,), "(2,)"),
        "pixels": ((count, 2), "(pixels, 2)"),
        "display_xy": ((poses, count, 2), f"(poses, {count}, 2)"),
        "sigma": ((poses, count), f"({poses}, {count})"),
    }
    for name, (shape, words) in wanted.items():
        if shapes.get(name, shape) != shape:
            raise BadInputError(f"{path}: `{name}` has the shape {shapes[name]}. Give it the shape {words}.")
    limits.check_count(poses, limits.MAX_POSES, "poses", str(path))
    limits.check_count(count, limits.MAX_IMAGE_PIXELS, "pixels", str(path))
    limits.check_count(poses * count, limits.MAX_OBSERVATIONS, "pixels over all poses", str(path))


def _checked(found: Correspondences, path: Path) -> Correspondences:
    """The correspondences with NaN as the only mark of no point, once their values are seen to make sense."""
    limits.check_image_size(found.image_size, str(path))
    limits.check_display_size(found.display_size, str(path))
    xy = found.display_xy if found.display_xy.dtype in (np.float32, np.float64) else found.display_xy.astype(float)
    seen = found.seen
    if not seen.any():
        raise BadInputError(f"{path}: no pixel sees the display at any pose. Check the software that wrote it.")
    if np.count_nonzero(np.isnan(xy)) != 2 * (seen.size - np.count_nonzero(seen)):
        xy[~seen] = np.nan
    _check_pixels(found.pixels, found.image_size, path)
    _check_on_display(xy, found.display_size, path)
    if found.sigma is not None and (seen & ~((found.sigma > 0) & (found.sigma < np.inf))).any():
        raise BadInputError(f"{path}: `sigma` is not above zero for every display point. Correct it, or leave it out.")
    return replace(found, display_xy=xy)


def _check_pixels(pixels: Array, size: tuple[int, int], path: Path) -> None:
    u, v = pixels[:, 0], pixels[:, 1]
    if not (min(u.min(), v.min()) >= -0.5 and u.max() <= size[0] and v.max() <= size[1]) or np.isnan(v).any():
        raise BadInputError(
            f"{path}: the pixels span u = {u.min():g} to {u.max():g} and v = {v.min():g} to {v.max():g}, outside the "
            f"{size[0]}x{size[1]} image. Give u as the column and v as the row, and the size as width and height."
        )
    if pixels.dtype.kind == "f" and (pixels != np.rint(pixels)).any():
        return
    if u.max() == size[0] or v.max() == size[1]:
        raise BadInputError(f"{path}: the pixels reach one beyond the {size[0]}x{size[1]} image. Count them from 0.")
    index = v.astype(np.int64) * size[0] + u.astype(np.int64)
    if (index[1:] <= index[:-1]).any():
        index.sort()
        if len(twice := index[1:][index[1:] == index[:-1]]):
            row, column = divmod(int(twice[0]), size[0])
            raise BadInputError(f"{path}: the pixel u = {column}, v = {row} is listed twice. List each pixel once.")


def _check_on_display(xy: Array, size: tuple[float, float], path: Path) -> None:
    """Noise carries a few points over the edge. Wrong units or a wrong origin carry many."""
    share = xy[:, :: max(1, xy.shape[1] // 20_000)].reshape(-1, 2) / size
    share = share[np.isfinite(share[:, 0])]
    outside = (np.abs(share - 0.5) > 0.55).any(1)
    if outside.sum() > 0.1 * len(share):
        raise BadInputError(
            f"{path}: {outside.mean():.0%} of the display points lie outside the display of {size[0]:g} x {size[1]:g} "
            "m. Give them in metres from the picture's top-left corner, and NaN where a pixel sees no display."
        )
