from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

from gps_resilience.control.escape import acados_build, program, tube
from gps_resilience.control.escape.mpc import Mpc, Problem
from gps_resilience.control.escape.paper_planner import PaperPlanner
from gps_resilience.errors import UserError
from gps_resilience.parameters import Parameters
from gps_resilience.records import Alarm, Crossing, Estimate, Reason, Zone
from gps_resilience.tracking import belief
from gps_resilience.tracking.ukf import windowed_update

PROBLEM = Problem(0j, 5 + 0j, 300 + 0j, 50 - 5j, 50.0, 12.0, 16.5, 5.0, 2.0)
ALARM = Alarm(Reason.SPOOFING, 0.0, Crossing(0.0, 0j, 5 + 0j, 0.1), 12.5)


def converged(problem, mpc=None):
    mpc = mpc or Mpc()
    mpc.guess(problem, 50 + 100j)
    return [mpc.solve(problem) for _ in range(60)][-1]


@pytest.mark.parametrize("weight", [0.0, 50000.0])
def test_the_optimum_agrees_with_an_independent_solver(acados, weight):
    problem = PROBLEM._replace(potential_weight=weight)
    solution = converged(problem)
    spans_s = np.diff(solution.offsets_s)
    counts, due = (np.append(spans_s, 0.1)[1:] + spans_s) / 0.2, np.array(solution.offsets_s[1:]) >= 12 - 1e-6

    def rollout(flat):
        inputs = np.array(flat).view(complex)
        velocities = 5 + np.cumsum(inputs * spans_s)
        positions = np.cumsum((velocities - inputs * spans_s) * spans_s + inputs * spans_s * (spans_s - 0.1) / 2)
        return inputs, velocities, positions, abs(positions - problem.centre_m)

    def cost(flat):
        inputs, velocities, positions, distances = rollout(flat)
        stage = program.POSITION_WEIGHT * abs(positions - 300) ** 2 + program.VELOCITY_WEIGHT * abs(velocities) ** 2
        stage += due * weight / 2 * np.maximum(1 / distances - 1 / 50, 0) ** 2
        return counts @ stage + program.INPUT_WEIGHT * spans_s / 0.1 @ abs(inputs) ** 2

    def limits(flat):
        inputs, velocities, _, distances = rollout(flat)
        return np.concatenate([4 - abs(inputs) ** 2, 25 - abs(velocities) ** 2, [] if weight else distances[due] - 50])

    start = np.full(len(spans_s), -0.3 + 0.4j).view(float)
    other = minimize(cost, start, constraints={"type": "ineq", "fun": limits}, options={"maxiter": 500, "ftol": 1e-10})
    ours = np.array(solution.accelerations_mps2).view(float)
    assert limits(ours).min() > -0.02
    assert cost(ours) == pytest.approx(other.fun, rel=1e-3)
    assert abs(rollout(ours)[2] - rollout(other.x)[2]).max() < 0.5


@pytest.mark.parametrize(
    "change",
    [{"position_m": 50 - 5j}, {"velocity_mps": 30j}, {"velocity_mps": complex("nan")}, {"deadline_s": -5.0}],
)
def test_a_bad_start_is_bounded_and_does_not_spoil_the_next_solve(acados, change):
    mpc = Mpc()
    found = converged(PROBLEM._replace(**change), mpc)
    assert found is None or max(map(abs, found.accelerations_mps2)) <= 2 + 1e-9
    assert converged(PROBLEM, mpc).clears(PROBLEM)


@pytest.mark.parametrize(("text", "cause"), [("no such option\nTraceback", "no such option"), ("", "TypeError")])
def test_an_acados_with_another_interface_gets_one_line(acados, monkeypatch, tmp_path, text, cause):
    def refuse(*_):
        raise TypeError(text)

    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(acados_build, "_problem", refuse)
    with pytest.raises(UserError, match=rf"^this acados is not supported \({cause}\); use .*$"):
        Mpc()


def test_solvers_of_two_sizes_obey_their_own_settings(acados):
    for stages, speed_mps in ((10, 5.0), (20, 7.0)):
        solution = converged(PROBLEM._replace(max_speed_mps=speed_mps), Mpc(stages))
        assert len(solution.accelerations_mps2) == stages
        assert max(map(abs, solution.velocities_mps)) == pytest.approx(speed_mps, abs=0.02)


@pytest.mark.parametrize(
    ("asked", "centre_m", "used"),
    [("tube", 70, "tube"), ("hard", 70, "hard"), ("potential", 70, "potential"), ("tube", 1, "potential")],
)
def test_the_tube_gives_way_to_the_potential_when_infeasible(acados, asked, centre_m, used):
    planner = PaperPlanner(Parameters(profile="paper", escape_program=asked))
    zone = Zone(0.0, 0.0, np.full(256, centre_m + 0j), np.full(256, 70.0), np.zeros(256, complex))
    plan = [planner.plan(Estimate(0.0, 0j, 5 + 0j, 0j, 0.0, 12.5, ALARM), (zone,), 300 + 0j) for _ in range(10)][-1]
    assert plan.program == used
    assert (abs(plan.positions_m[plan.offsets_s >= 12] - centre_m).min() > 69.5) == (centre_m == 70)
    assert asked == "potential" or plan.timely == (centre_m == 70)


def test_ways_that_have_become_one_are_solved_once_until_the_next_alarm(acados, monkeypatch):
    planner, solved, solve = PaperPlanner(Parameters(profile="paper")), [], Mpc.solve
    monkeypatch.setattr(Mpc, "solve", lambda mpc, problem: solved.append(mpc) or solve(mpc, problem))
    behind = Zone(0.0, 0.0, np.full(256, -5 + 2j), np.full(256, 10.0), np.zeros(256, complex))
    counts = []
    for alarm in [ALARM] * 40 + [replace(ALARM, raised_s=0.1)]:
        solved.clear()
        planner.plan(Estimate(0.1, 0j, 5 + 0j, 0j, 0.0, 12.5, alarm), (behind,), 300 + 0j)
        counts.append(len(solved))
    assert (counts[0], *counts[-2:]) == (3, 1, 3)


@pytest.mark.parametrize("probability", [0.9, 0.99])
def test_both_tubes_keep_their_probability(probability):
    rng, mean = np.random.default_rng(0), np.array([40.0, 5.0, 40.0])
    covariance = np.array([[60.0, 10.0, 50.0], [10.0, 90.0, 5.0], [50.0, 5.0, 50.0]])
    zone = belief.to_zone(0, 0, belief.draw(np.ones(1), mean[None], covariance[None]), True)
    true = rng.multivariate_normal(mean, covariance, 100_000)
    centres_m = true[:, 0] + 1j * true[:, 1] + rng.normal(0, 2, 200_000).view(complex)
    for heading in (1, 1j, -1):
        gaussian_m = 40 + 5j + heading * (40 + tube.tube_size_m(zone, complex(heading), 2.0, probability))
        ranges_m = tube.with_own_drift(zone.ranges_m, 2.0)
        distances_m = tube.exit_distances_m(zone.centres_m, ranges_m, np.array([20 + 0j]), np.array([heading + 0j]))
        for planned_m in (gaussian_m, 20 + heading * tube.quantile(distances_m, probability)[0]):
            assert probability - 0.002 <= np.mean(abs(planned_m - centres_m) > true[:, 2]) < 1 - (1 - probability) / 10


def test_the_ukf_is_the_kalman_filter_when_the_output_is_linear():
    rng = np.random.default_rng(0)
    output, root, outputs = rng.normal(size=(5, 3)), rng.normal(size=(3, 3)), rng.normal(size=5)
    prior = root @ root.T + 1e-6 * np.eye(3)
    means, covariances, _ = windowed_update(np.zeros((1, 3)), prior[None], outputs, lambda x: x @ output.T, np.eye(5))
    exact = np.linalg.inv(np.linalg.inv(prior) + output.T @ output)
    assert covariances[0] == pytest.approx(exact, abs=1e-7)
    assert means[0] == pytest.approx(exact @ output.T @ outputs)
