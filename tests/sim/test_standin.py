import numpy as np
import pytest
from scipy import signal

from agent.sim.catalogue import LOOPS, make_standin
from agent.sim.plant import LinearPlant, Process
from agent.sim.standin import AddressError, StandIn, advance_together
from firmware_bridge.point import RangeError
from firmware_bridge.profile import load_profile
from tests.support.profiles import changed_profile
from tests.support.standin import SPEEDS, quick_standin

FLOATS = {
    name: {"address": 10 + 2 * index, "type": "float32"}
    for index, name in enumerate(["output", "manual_output", "p", "i", "d"])
}
# K = 2, Ti = 6 s, Td = 1.5 s and N = 10, as numerator and denominator.
IDEAL = np.polyadd(np.polymul([12, 2], [0.15, 1]), [18, 0, 0]), [0.9, 6, 0]
SERIES = np.polymul([12, 2], [1.5, 1]), [0.9, 6, 0]


def trace(standin, name, until, step=0.1):
    values = []
    for time in np.arange(standin.time + step, until + step / 2, step):
        standin.advance(time)
        values.append(standin.get(name))
    return np.array(values)


@pytest.mark.parametrize(
    ("pid", "settings", "controller", "sign"),
    [
        ({}, (2, 6, 1.5), IDEAL, 1),
        ({"form": "series"}, (2, 6, 1.5), SERIES, 1),
        ({"p": "band", "i": "minutes", "d": "minutes"}, (50, 0.1, 0.025), IDEAL, 1),
        ({"p": "band_percent", "i": "repeats_per_minute", "action": "direct"}, (25, 10, 1.5), IDEAL, -1),
        ({"i": "repeats_per_second", "action": "signed"}, (-2, 1 / 6, 1.5), IDEAL, -1),
        ({"form": "parallel", "i": "gain_per_minute", "d": "gain_seconds"}, (2, 20, 3), IDEAL, 1),
    ],
)
def test_load_response_matches_the_continuous_loop(tmp_path, pid, settings, controller, sign):
    profile = changed_profile(tmp_path, pid | {"scan_time": 0.01}, **FLOATS)
    plant = LinearPlant(Process(sign, (5, 2), 0), 50, 80)
    plant.load = 10
    standin = StandIn(profile, plant, dict(zip("pid", settings, strict=True), setpoint=80, output=50), 200)
    num, den = controller
    loop = den, np.polyadd(np.polymul([10, 7, 1], den), num)
    expected = 80 + sign * 10 * signal.step(loop, T=np.linspace(0, 15, 151))[1][1:]
    assert trace(standin, "pv", 15) == pytest.approx(expected, abs=0.015)


@pytest.mark.parametrize("name", LOOPS)
def test_each_loop_starts_at_rest_and_recovers_from_a_load(name):
    standin, loop = quick_standin(name), LOOPS[name]
    assert trace(standin, "pv", 5) == pytest.approx(loop.pv, abs=6 * loop.noise + 0.1)
    standin.plant.load = 10
    pv = trace(standin, "pv", 5 + (200 if name == "flow" else 600) / SPEEDS[name], step=0.5)
    assert pv.max() > loop.pv + 1
    assert pv[-1] == pytest.approx(loop.pv, abs=0.5)
    assert standin.get("output") == pytest.approx(40, abs=1)


def test_mode_and_setting_changes_are_bumpless():
    standin = make_standin("oven", load_profile("generic"))
    standin.set("mode", 1)
    assert set(trace(standin, "output", 2)) == {50}
    standin.set("manual_output", 70)
    standin.advance(60)
    assert standin.get("pv") > 105
    standin.set("mode", 0)
    assert trace(standin, "output", 60.25, 0.25) == pytest.approx(70, abs=0.6)
    standin.set("p", 5)
    assert trace(standin, "output", 60.5, 0.25) == pytest.approx(70, abs=1.5)


def test_the_output_is_clamped_and_does_not_wind_up():
    standin = quick_standin("flow")
    standin.set("setpoint", 500)
    assert trace(standin, "output", 60, 1).max() == 100
    standin.set("setpoint", 110)
    assert trace(standin, "output", 60.5).max() < 100


def test_a_manual_output_is_ignored_in_auto_and_clamped_in_manual():
    standin = quick_standin()
    standin.write("holding", 3, [900])
    assert standin.get("output") == 50
    standin.write("holding", 4, [1])
    standin.write("holding", 3, [1500])
    assert standin.get("output") == 100
    assert list(standin.writes) == [(0, "manual_output", 90), (0, "mode", 1), (0, "manual_output", 150)]


@pytest.mark.parametrize(
    ("address", "words", "error"),
    [(0, [0, 0], AddressError), (7, [1, 1], AddressError), (4, [2, 100], RangeError)],
)
def test_a_bad_write_changes_nothing(address, words, error):
    standin = quick_standin()
    before = standin.read("holding", 0, 8)
    with pytest.raises(error):
        standin.write("holding", address, words)
    assert standin.read("holding", 0, 8) == before
    assert not standin.writes


def test_controllers_that_share_a_plant_never_take_it_back_in_time(tmp_path):
    times = []

    class Shared:
        def actuate(self, time, output):
            times.append(time)

        def measure(self, time):
            times.append(time)
            return 0.0

    start = {"setpoint": 0, "output": 50, "p": 1, "i": 1, "d": 0}
    profiles = [changed_profile(tmp_path, {"scan_time": scan}) for scan in (0.1, 0.25)]
    advance_together([StandIn(profile, Shared(), start, 100) for profile in profiles], 1.03)
    assert times == sorted(times)
    assert times[-1] == 1.03
