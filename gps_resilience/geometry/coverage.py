"""Which parts of a survey's lines have no photo."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

SPACING_M = 2.0
COVERED_M = 8.0  # to each side of a photo, or of a track that was flown with the camera running
Line = tuple[complex, complex]


def gaps(lines: Sequence[Line], places_m: Sequence[complex], reach_m: float = COVERED_M) -> list[Line]:
    """The stretches that are further than `reach_m` from every one of the places."""
    found, taken_m = [], np.array(places_m, complex)
    for start_m, end_m in lines:
        samples_m = np.linspace(start_m, end_m, 2 + int(abs(end_m - start_m) / SPACING_M)).tolist()
        for is_bare, group in groupby(samples_m, lambda at_m: not (np.abs(taken_m - at_m) <= reach_m).any()):
            if is_bare and len(stretch_m := list(group)) > 1:
                found.append((stretch_m[0], stretch_m[-1]))
    return found
