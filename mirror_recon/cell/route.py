"""The joint positions of a scan, and the way from one to another."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mirror_recon.arrays import Array
from mirror_recon.errors import BadInputError

TURN = 2 * np.pi


def joint_list(names: list[str], positions: list[float]) -> Array:
    """(K, J) goals from the joints' names and all their positions in one flat list."""
    if not names or not positions:
        raise BadInputError(
            "No joint positions are configured, so the arm is not moved. Set `joint_names` and `joint_positions`, or "
            "move the display yourself and call `capture` at each pose."
        )
    if len(positions) % len(names) or not np.isfinite(positions).all():
        raise BadInputError(
            f"`joint_positions` holds {len(positions)} values. Give one finite number for each of the {len(names)} "
            "joints in `joint_names`, for each pose."
        )
    return np.reshape(positions, (-1, len(names)))


def nearest(positions: Array, to: Array, continuous: Sequence[int]) -> Array:
    """(..., J) positions, with the `continuous` joints taken whole turns towards the (J,) positions `to`."""
    turns = np.zeros(positions.shape)
    turns[..., list(continuous)] = np.rint((to - positions)[..., list(continuous)] / TURN)
    return positions + TURN * turns


@dataclass(frozen=True, eq=False)
class Route:
    """Where the arm stops in a scan.

    Attributes:
        names: The J joints.
        rows: (K, J) their positions, in order.
        poses: The rows at which photographs are taken. The others are waypoints.
        continuous: The joints, by number, that turn without end.
    """

    names: list[str]
    rows: Array
    poses: tuple[int, ...]
    continuous: tuple[int, ...]

    @classmethod
    def of(
        cls, names: list[str], positions: list[float], waypoints: Sequence[int] = (), continuous: Sequence[str] = ()
    ) -> Route:
        """From the parameters `joint_names`, `joint_positions`, `waypoints` and `continuous_joints`."""
        rows = joint_list(names, positions)
        poses = tuple(row for row in range(len(rows)) if row not in waypoints)
        if not poses or not set(waypoints) <= set(range(len(rows))):
            raise BadInputError(
                f"`waypoints` is {list(waypoints)}, and `joint_positions` has {len(rows)} rows. Give numbers of rows, "
                "counted from 0, and leave one or more as poses."
            )
        if unknown := set(continuous) - set(names):
            raise BadInputError(f"`continuous_joints` names {', '.join(sorted(unknown))}. Choose from `joint_names`.")
        endless = tuple(number for number, name in enumerate(names) if name in continuous)
        # Within less than half a turn, no series of shortest ways can add up to a whole one.
        for number in endless:
            if (span := np.ptp(nearest(rows, rows[0], endless)[:, number])) >= np.pi:
                raise BadInputError(
                    f"`joint_positions` turns the continuous joint {names[number]} through {np.degrees(span):.0f} "
                    "degrees, so the shortest ways could wind up a cable. Keep its positions within half a turn."
                )
        return cls(names, rows, poses, endless)

    @property
    def has_waypoints(self) -> bool:
        """Whether the arm must keep to the lines between neighbouring rows."""
        return len(self.poses) < len(self.rows)

    def way(self, position: Array, row: int, slack: float) -> list[int]:
        """The rows to pass from the (J,) position, along the list in either direction, ending with `row`.

        The position must lie within `slack` of a row or of the line between two neighbours.
        """
        rows = nearest(self.rows, nearest(self.rows[0], position, self.continuous), self.continuous)
        entries = [number for number, there in enumerate(rows) if np.abs(there - position).max() <= slack]
        for number in range(len(rows) - 1):
            if not entries and _distance_from_line(position, rows[number], rows[number + 1]) <= slack:
                entries = [number, number + 1]
        if not entries:
            raise BadInputError(
                f"The arm stands at {np.round(position, 3).tolist()}, off the path through `joint_positions`, so it "
                "was not moved. With `waypoints` it keeps to that path: bring it to one of the rows, or list the "
                "place where it starts as the first waypoint."
            )
        entry = min(entries, key=lambda number: abs(number - row))
        step = 1 if entry <= row else -1
        return list(range(entry, row + step, step))


def _distance_from_line(point: Array, start: Array, end: Array) -> float:
    """In the joint that is farthest from the nearest place between `start` and `end`. All are (J,)."""
    along = end - start
    share = np.clip((point - start) @ along / max(along @ along, 1e-30), 0, 1)
    return float(np.abs(start + share * along - point).max())
