"""The standard normal distribution on arrays. SciPy's would cost each flight node 15 MB."""

import math
from statistics import NormalDist

import numpy as np

from gps_resilience.geometry.planar import Floats

FAR_TAIL = -30.0  # erfc underflows a little beyond this

quantiles = np.vectorize(NormalDist().inv_cdf)


def log_cdf(scores: Floats) -> Floats:
    near = scores.clip(min=FAR_TAIL)
    logs = np.log([math.erfc(each) / 2 for each in (-near / math.sqrt(2)).tolist()])
    # Beyond FAR_TAIL, the tail goes as the density over the score.
    return logs - (scores**2 - near**2) / 2 - np.log(scores.clip(max=FAR_TAIL) / FAR_TAIL)
