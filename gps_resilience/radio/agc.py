"""A receiver's automatic gain as a power meter."""

from gps_resilience.records import SignalSample

LOWEST_COUNTS = 702  # a u-blox's AGC saturates here


def agc_sample(time_s: float, counts: float, counts_per_db: float) -> SignalSample | None:
    """Drivers that do not fill the field leave it at 0."""
    if not counts > 0:
        return None
    return SignalSample(time_s, 10 ** max(-counts / counts_per_db / 10, -30), counts <= LOWEST_COUNTS, "agc")
