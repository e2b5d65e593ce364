"""PX4's optical flow, which it has already joined with its gyro and range. DDS does not carry it."""

from typing import Any

from gps_resilience.records import FlowSample

LEAST_QUALITY = 30  # of 255
NEWEST_S = 0.15  # after a stall, older samples are still waiting


def flow_sample(
    time_s: float, flow_rad: complex, turn_rad: complex, span_s: float, range_m: float, quality: int
) -> FlowSample | None:
    """The angles are about forward + 1j * right."""
    if not (quality >= LEAST_QUALITY and span_s > 0 and range_m > 0):
        return None
    return FlowSample(time_s, 1j * (flow_rad - turn_rad).conjugate() / span_s, range_m)


def of_message(message: Any) -> FlowSample | None:
    """An OPTICAL_FLOW_RAD is PX4's latest sample, with the others skipped, so it is only good as a rate."""
    return flow_sample(
        message.time_usec * 1e-6,
        complex(message.integrated_x, message.integrated_y),
        complex(message.integrated_xgyro, message.integrated_ygyro),
        message.integration_time_us * 1e-6,
        message.distance,
        message.quality,
    )


def mean_of(samples: list[FlowSample], time_s: float) -> FlowSample:
    newest = [sample for sample in samples if samples[-1].time_s - sample.time_s < NEWEST_S]
    rate_radps, range_m = sum(sample.rate_radps for sample in newest), sum(sample.range_m for sample in newest)
    return FlowSample(time_s, rate_radps / len(newest), range_m / len(newest))
