"""The largest input that is accepted. Readers check these before they allocate."""

from __future__ import annotations

from mirror_recon.errors import BadInputError

MAX_IMAGE_SIDE = 32_000
MAX_IMAGE_PIXELS = 160_000_000
MAX_DISPLAY_M = 50
MAX_FRAMES = 20_000
MAX_PERIODS = 16
"""Different fringe periods along one axis."""
MAX_POSES = 200
MAX_OBSERVATIONS = 1_000_000_000
"""Pixels times poses."""
MAX_IMAGE_BYTES = 2_000_000_000
MAX_YAML_BYTES = 3_000_000
"""The longest capture.yaml, of `MAX_FRAMES`, has 2.2 MB."""
MAX_COVARIANCE_BYTES = 64_000_000
"""A YAML file with a covariance, which takes 35 MB or more at `MAX_POSES`. JSON files may be as long."""
MAX_CSV_BYTES = 2_000_000_000


def check_count(count: int, limit: int, what: str, source: str) -> None:
    """Refuse more than `limit` of `what`, a plural noun. `source` names the file, topic or option."""
    if count > limit:
        raise BadInputError(f"{source}: has {count:,} {what}, and the limit is {limit:,}. Check it, or use fewer.")


def check_image_size(size: tuple[int, int], source: str) -> None:
    """Refuse a camera image or a display whose (width, height) is empty or beyond the limits."""
    width, height = (int(side) for side in size)
    if min(width, height) < 1 or max(width, height) > MAX_IMAGE_SIDE or width * height > MAX_IMAGE_PIXELS:
        raise BadInputError(
            f"{source}: the size {width}x{height} is outside the limits of 1 to {MAX_IMAGE_SIDE:,} pixels a side and "
            f"{MAX_IMAGE_PIXELS // 10**6} megapixels. Check it, or use a smaller image."
        )


def check_display_size(size: tuple[float, float], source: str) -> None:
    """Refuse a picture's (width, height) that cannot be in metres."""
    if not all(0.001 <= side <= MAX_DISPLAY_M for side in size):
        raise BadInputError(
            f"{source}: a display of {size[0]:g} x {size[1]:g} m is outside the limits of 0.001 to {MAX_DISPLAY_M} m "
            "a side. Give the picture's size in metres, not in millimetres or pixels."
        )
