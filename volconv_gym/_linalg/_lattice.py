"""A grid and the moves on it, from which the solvers take their layout."""

import math
from typing import NamedTuple

from volconv_gym._linalg._coarse import SHORTEST_AXIS
from volconv_gym._support import Array

# Smaller levels spend more time between their tiles than in them.
_SMALLEST_LEVEL = 200


class Lattice(NamedTuple):
    """``changes`` has a row for each move, with its change along each axis of ``shape``.

    The first ``slow_axes`` axes should be those along which the chain moves slowly.
    """

    shape: tuple[int, ...]
    changes: Array
    slow_axes: int

    @property
    def shape_by_level(self) -> tuple[int, ...]:
        """The number of levels, and then a level's axes.

        The slow axes tell the levels apart, unless some move changes both the level and the place within it.
        """
        leading = 0 if _are_joined(self.changes, self.slow_axes) else self.slow_axes
        return math.prod(self.shape[:leading]), *self.shape[leading:]

    @property
    def levels(self) -> int:
        return self.shape_by_level[0]

    @property
    def block_size(self) -> int:
        """How many states agree on the slow axes or, if there are none, on the first axis."""
        return math.prod(self.shape[max(self.slow_axes, 1) :])


def slow_axes(shape: tuple[int, ...], changes: Array) -> int:
    """The most leading axes that can tell levels apart. A long axis cannot, since levels are never merged."""
    suitable = [
        leading
        for leading in range(1, len(shape))
        if max(shape[:leading]) < SHORTEST_AXIS
        and math.prod(shape[leading:]) >= _SMALLEST_LEVEL
        and not _are_joined(changes, leading)
    ]
    return max(suitable, default=0)


def _are_joined(changes: Array, leading: int) -> bool:
    """Whether some move runs both along one of the leading axes and along one of the others."""
    return bool((changes[:, :leading].any(axis=1) & changes[:, leading:].any(axis=1)).any())
