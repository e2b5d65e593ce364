"""The paper's escape programs as one parametric optimal control problem, in symbols that any solver can take.

A stage may span several of the paper's steps with its input held. Its dynamics are then exact, and its cost counts
once for each step.
"""

from typing import Any

from gps_resilience.records import STEP_S

# The parameters of one stage.
FIELDS = (
    "duration_s",
    "state_steps",  # how many of the paper's steps this node's state stands for
    "goal_east_m",
    "goal_north_m",
    "centre_east_m",
    "centre_north_m",
    "radius_m",
    "keep_out",  # 1 where the constraint of Program 1 or 2 applies
    "potential_root",  # sqrt(β) where the potential of Program 3 applies
    "max_speed_mps",
    "max_acceleration_mps2",
    "damping",  # holds the velocity near the last iterate's, and so vanishes at the optimum
    "last_east_mps",  # solver_calls.c sets these two, and needs them to be the last
    "last_north_mps",
)
COLUMN = {name: index for index, name in enumerate(FIELDS)}

# The paper gives no Q or R. These make β = 50000 a high penalty, with the goal some hundreds of metres away.
POSITION_WEIGHT, VELOCITY_WEIGHT, INPUT_WEIGHT = 1e-5, 1e-5, 1e-3
KEEP_OUT_UNIT_M = 20.0
COST_SCALE = 10.0  # leaves the optimum alone and brings the gradients near 1


class Stage:
    """The state is [east, north, east velocity, north velocity]; the input is a share of the acceleration limit."""

    def __init__(self, casadi: Any) -> None:
        self.state = casadi.SX.sym("state", 4)
        self.input = casadi.SX.sym("input", 2)
        self.parameters = casadi.SX.sym("parameters", len(FIELDS))
        given = {name: self.parameters[index] for name, index in COLUMN.items()}
        position, velocity = self.state[:2], self.state[2:]
        acceleration, duration = self.input * given["max_acceleration_mps2"], given["duration_s"]
        self.next_state = casadi.vertcat(
            position + velocity * duration + acceleration * duration * (duration - STEP_S) / 2,
            velocity + acceleration * duration,
        )

        away = position - casadi.vertcat(given["centre_east_m"], given["centre_north_m"])
        distance = casadi.sqrt(away[0] ** 2 + away[1] ** 2 + 0.01)  # the potential is singular on the spoofer itself
        # U = β/2 (1/D - 1/r)² inside the range, and 0 outside.
        potential = given["potential_root"] * casadi.fmax(1 / distance - 1 / given["radius_m"], 0) / 2**0.5
        # The cost is half the sum of these squared.
        self.state_residuals = casadi.sqrt(2 * COST_SCALE * given["state_steps"]) * casadi.vertcat(
            POSITION_WEIGHT**0.5 * (position - casadi.vertcat(given["goal_east_m"], given["goal_north_m"])),
            VELOCITY_WEIGHT**0.5 * velocity,
            potential,
            given["damping"] * (velocity - casadi.vertcat(given["last_east_mps"], given["last_north_mps"])),
        )
        self.input_residuals = casadi.sqrt(2 * COST_SCALE * INPUT_WEIGHT * duration / STEP_S) * acceleration

        # Each of these must be at most 0.
        self.state_limits = casadi.vertcat(
            (velocity[0] ** 2 + velocity[1] ** 2) / given["max_speed_mps"] ** 2 - 1,
            given["keep_out"] * (given["radius_m"] - distance) / KEEP_OUT_UNIT_M + given["keep_out"] - 1,
        )
        self.input_limit = self.input[0] ** 2 + self.input[1] ** 2 - 1
