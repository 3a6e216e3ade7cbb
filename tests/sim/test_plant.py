import numpy as np
import pytest
from scipy import signal

from agent.sim.catalogue import LOOPS
from agent.sim.plant import LinearPlant, Process


@pytest.mark.parametrize("name", LOOPS)
def test_matches_scipy_at_uneven_times_and_a_fractional_delay(name):
    process = LOOPS[name].process.faster(7)
    moves = {0.31: 10.0, 1.07: -15.0, 2.9: 7.0}
    times = np.sort(np.random.default_rng(1).uniform(0, 8, 25))

    def step(time):
        return signal.step((process.num, process.den), T=[0, time])[1][1] if time > 0 else 0.0

    plant = LinearPlant(process, 40.0, 70.0)
    for time, output in zip(moves, 40 + np.cumsum(list(moves.values())), strict=True):
        plant.actuate(time, output)
    expected = [70 + sum(size * step(t - at - process.delay) for at, size in moves.items()) for t in times]
    assert [plant.measure(time) for time in times] == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("name", LOOPS)
def test_speed_only_shrinks_time(name):
    slow, fast = (LinearPlant(LOOPS[name].process.faster(speed), 0, 0) for speed in (1, 10))
    slow.actuate(0, 1)
    fast.actuate(0, 1)
    assert fast.measure(1.5) == pytest.approx(slow.measure(15))


def test_noise_has_its_size_and_follows_its_seed():
    def samples(seed):
        plant = LinearPlant(Process(1, (1,), 0), 0, 0, noise=0.5, seed=seed)
        return [plant.measure(time) for time in range(2000)]

    assert samples(1) == samples(1) != samples(2)
    assert np.std(samples(1)) == pytest.approx(0.5, rel=0.05)


def test_repeated_lags_are_refused():
    with pytest.raises(ValueError, match="different"):
        Process(1, (2, 2), 0)
