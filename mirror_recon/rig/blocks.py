"""Parameter blocks: the named terms of which the camera's and the display's model are made.

To add a term, append a block to `CAMERA_BLOCKS` or `DISPLAY_BLOCKS`. The adjustment, the covariance, the error bars
and the files follow from it. A rig that has no value for the block stays as it is, and so does its covariance.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Literal, TypeVar

from mirror_recon.arrays import Array


@dataclass(frozen=True, kw_only=True)
class Block:
    """Parameters that join the model together. Their natural unit is a change that alters the rig beyond recognition.

    Attributes:
        name: As `statistics["estimated"]` lists it.
        parameters: Their names, in files too.
        title: What a report calls them.
        unit: `px`, `m`, or empty.
        prior_sigma: How far real devices are from the usual value, in natural units.
        estimated: When the calibration takes them as unknown. A flaw is unknown wherever the surface's smoothness is
            used. Its `prior_sigma` is then only the usual one, and the data set that of this device.
        spectra: If the parameters are the terms of a smooth field: the (D, P, P) roots of their covariance in D kinds
            of field, in the prior's sigma.
        tied: Whether one unknown moves all of them.
    """

    name: str
    parameters: tuple[str, ...]
    title: str
    unit: str = ""
    prior_sigma: float = float("inf")
    estimated: Literal["always", "if dense", "if curved", "as a flaw", "if significant", "never"] = "if significant"
    spectra: Array | None = field(default=None, compare=False)
    tied: bool = False


_Block = TypeVar("_Block", bound=Block)


def present(blocks: Iterable[_Block], values: Mapping[str, float]) -> list[_Block]:
    """The blocks of which `values` names a parameter."""
    return [block for block in blocks if not values.keys().isdisjoint(block.parameters)]


def ordered(blocks: Iterable[Block], values: Mapping[str, float]) -> dict[str, float]:
    """All parameters of the blocks that are `present`, in the blocks' order. One that `values` lacks is zero."""
    return {name: values.get(name, 0.0) for block in present(blocks, values) for name in block.parameters}
