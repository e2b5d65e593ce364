"""The potential-function program on Ipopt, the paper's solver, with one stage for each of the paper's steps.

This runs in an environment of its own, since the full CasADi collides with the slim one that acados' wheel brings.
It reads one problem for each line of standard input, and answers each with one line.
"""

import json
import sys
import time

import casadi
import numpy as np

from gps_resilience.control.escape.program import FIELDS, Stage


def build(stages: int) -> casadi.Function:
    stage = Stage(casadi)
    inputs = [stage.state, stage.input, stage.parameters]
    costs = [casadi.sumsqr(stage.state_residuals) / 2, casadi.sumsqr(stage.input_residuals) / 2]
    step = casadi.Function("step", inputs, [stage.next_state, *costs, stage.state_limits[0], stage.input_limit])
    states, controls = casadi.SX.sym("x", 4, stages + 1), casadi.SX.sym("u", 2, stages)
    given, start = casadi.SX.sym("p", len(FIELDS), stages + 1), casadi.SX.sym("start", 4)
    following, state_costs, input_costs, speeds, efforts = step.map(stages + 1)(
        states, casadi.horzcat(controls, casadi.DM(2, 1)), given
    )
    equalities = casadi.vec(states - casadi.horzcat(start, following[:, :-1]))
    problem = {
        "x": casadi.vertcat(casadi.vec(controls), casadi.vec(states)),
        "p": casadi.vertcat(start, casadi.vec(given)),
        "f": casadi.sum2(state_costs + input_costs),
        "g": casadi.vertcat(equalities, speeds[1:].T, efforts[:-1].T),
    }
    warm = {
        "warm_start_init_point": "yes",
        "mu_init": 1e-4,
        "warm_start_bound_push": 1e-6,
        "warm_start_mult_bound_push": 1e-6,
    }
    return casadi.nlpsol(
        "escape", "ipopt", problem, {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-4, **warm}}
    )


def main() -> None:
    stages = int(sys.argv[1])
    solver, multipliers = build(stages), np.zeros(6 * stages + 4)
    lower = np.concatenate([np.zeros(4 * stages + 4), np.full(2 * stages, -np.inf)])
    for line in sys.stdin:
        request = json.loads(line)
        if "guess" in request:
            guess, multipliers = np.array(request["guess"]), 0 * multipliers
        given = np.concatenate([request["start"], request["parameters"]])
        started_s = time.perf_counter()
        found = solver(x0=guess, lam_g0=multipliers, p=given, lbg=lower, ubg=0)
        elapsed_s = time.perf_counter() - started_s
        solution, multipliers = found["x"].full().ravel(), found["lam_g"].full().ravel()
        controls, states = solution[: 2 * stages].reshape(-1, 2), solution[2 * stages :].reshape(-1, 4)
        # The warm start: one step on, and relative to where the vehicle will then be.
        states = np.vstack([states[1:], 2 * states[-1] - states[-2]]) - [*states[1, :2], 0, 0]
        guess = np.concatenate([controls[1:].ravel(), controls[-1], states.ravel()])
        print(
            json.dumps({"input": controls[0].tolist(), "ms": 1e3 * elapsed_s, "ok": solver.stats()["success"]}),
            flush=True,
        )


if __name__ == "__main__":
    main()
