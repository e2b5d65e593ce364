"""Which mounting would explain a sensor of motion that disagrees with trusted GPS."""

import cmath
import math

MOVING_MPS, FEWEST_MEANS, KEPT = 1.5, 4, 0.97
LIKENESS, QUARTER_RAD = 0.9, 0.35


class MountingFit:
    """Fits a rotation and a mirror between the measured and the true velocity, both as forward + 1j * left."""

    def __init__(self) -> None:
        self._turned = self._mirrored = 0j
        self._count = 0.0

    def add(self, read_mps: complex, true_mps: complex) -> None:
        if abs(true_mps) > MOVING_MPS and read_mps:
            read, true = read_mps / abs(read_mps), true_mps / abs(true_mps)
            self._turned, self._mirrored = KEPT * self._turned + read / true, KEPT * self._mirrored + read * true
            self._count = KEPT * self._count + 1

    @property
    def advice(self) -> str:
        """The mounting that fits, or empty. A sensor that is turned clockwise sees motion turned anticlockwise."""
        if self._count < FEWEST_MEANS:
            return ""
        quarters = round(cmath.phase(self._turned) / (math.pi / 2))
        is_square = abs(cmath.phase(self._turned) - quarters * math.pi / 2) < QUARTER_RAD
        if abs(self._turned) > LIKENESS * self._count:  # on a straight course, a mirror would fit as well
            return f"mounted {90 * quarters % 360} deg clockwise" * (is_square and bool(quarters))
        return "mirrored" * (abs(self._mirrored) > LIKENESS * self._count)
