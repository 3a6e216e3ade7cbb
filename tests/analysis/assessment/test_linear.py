import numpy as np
import pytest
from scipy import linalg, signal

from agent.analysis.assessment.benchmark import Benchmark
from agent.analysis.assessment.disturbance import with_disturbances
from agent.analysis.assessment.linear import System, lyapunov, riccati
from agent.analysis.assessment.sampling import sample_models
from tests.support.coupled import CoupledProcess
from tests.support.process import lagged
from tests.support.setpoint_steps import as_models


def random_system(seed, radius):
    rng = np.random.default_rng(seed)
    a = rng.standard_normal((7, 7))
    a[:, 0] = 0  # singular, as with a dead time
    a *= radius / abs(np.linalg.eigvals(a)).max()
    return System(a, rng.standard_normal((7, 2)), rng.standard_normal((2, 7)))


@pytest.mark.parametrize("radius", [0.3, 0.9999, 1.0, 1.5])
def test_riccati_agrees_with_scipy(radius):
    a, b, c = vars(random_system(1, radius)).values()
    problem = a, b, c.T @ c, np.diag([0.01, 3.0])
    assert riccati(*problem) == pytest.approx(linalg.solve_discrete_are(*problem), rel=1e-7, abs=1e-9)


@pytest.mark.parametrize("radius", [0.3, 0.9999])
def test_lyapunov_agrees_with_scipy(radius):
    a, _, c = vars(random_system(2, radius)).values()
    assert lyapunov(a, c.T @ c) == pytest.approx(linalg.solve_discrete_lyapunov(a.T, c.T @ c), rel=1e-8)


def test_equations_without_a_solution_say_so():
    with pytest.raises(np.linalg.LinAlgError):
        lyapunov(np.array([[1.001]]), np.eye(1))
    with pytest.raises(np.linalg.LinAlgError):
        riccati(np.diag([1.1, 0.5]), np.array([[0.0], [1.0]]), np.eye(2), np.eye(1))


def test_the_frequency_response_agrees_with_scipy():
    system, angles = random_system(3, 0.9), np.linspace(0, np.pi, 9)
    nums, den = signal.ss2tf(system.a, system.b, system.c, np.zeros((2, 2)), input=1)
    assert system.at(angles)[:, 0, 1] == pytest.approx(signal.freqz(nums[0], den, angles)[1])


def test_sampling_is_exact_for_any_order_and_delay():
    plant = [
        [lagged(2, 5, 3, delay=2.3, zero=-1), None],
        [lagged(-1, 4, 2, 1, delay=1.0), lagged(0.1, integrating=True)],
    ]
    outputs, process = np.random.default_rng(0).standard_normal((50, 2)), CoupledProcess(plant, 0.5)
    expected = np.array([process.advance(u) for u in outputs])
    assert sample_models(as_models(plant), 0.5).respond(outputs)[1:] == pytest.approx(expected[:-1], abs=1e-7)


def test_the_benchmark_is_the_least_squares_optimum():
    """Over a long horizon, the best moves solve one least-squares problem, with no Riccati equation."""
    plant, count, weight = random_system(4, 0.7), 120, 2.5
    steps = np.array(signal.dstep((plant.a, plant.b, plant.c, np.zeros((2, 2)), 1), n=count)[1])
    effect = np.block([[linalg.toeplitz(steps[j, :, i], np.zeros(count)) for j in (0, 1)] for i in (0, 1)])
    wanted = np.repeat([1.0, 0, 0, 0], count)
    least = np.linalg.lstsq(np.vstack([effect, np.sqrt(weight) * np.eye(2 * count)]), wanted, rcond=None)[1][
        0
    ]
    benchmark = Benchmark(plant, weight)
    assert benchmark.step_costs()[0] == pytest.approx(least)
    assert benchmark.costs(np.vstack([[5, 7], [[6, 7]] * count])).sum() == pytest.approx(least)


def test_output_feedback_costs_what_a_simulation_with_noise_does():
    """y[k+1] = 0.5 y[k] + u[k] in innovations form, under the law of equations 25 and 26."""
    a, b, q = np.array([[0.5, 1], [0, 1]]), np.ones((2, 1)), np.diag([1.0, 0])
    p = linalg.solve_discrete_are(a, b, q, 1)
    gain = -(b.T @ p @ a) / (1 + b.T @ p @ b)
    loop = a + b @ gain, [[0.4], [0]], np.vstack([[1, 0], gain]), np.array([[1], [0]]), 1
    pv, moves = signal.dlsim(loop, np.random.default_rng(0).standard_normal(20_000))[1].T
    plant = System(np.array([[0.5]]), np.eye(1), np.eye(1))
    found = Benchmark(plant, 1.0).noise_costs(np.array([[0.4]]), np.eye(1))
    assert found == pytest.approx(np.mean(pv**2 + moves**2), rel=0.03)


def test_the_disturbance_model_gives_the_variance_of_theory():
    """Under a huge weight the benchmark does nothing, and its cost is the variance of the load."""
    load = signal.lfilter([1], [1, -0.8], np.random.default_rng(0).standard_normal((20_000, 1)), axis=0)
    disturbed, *noise = with_disturbances(System(np.array([[0.5]]), np.eye(1), np.eye(1)), load)
    assert Benchmark(disturbed, 1e8).noise_costs(*noise) == pytest.approx(1 / (1 - 0.8**2), rel=0.05)
