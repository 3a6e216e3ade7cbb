"""The ready-made loops: a plant at rest under a controller with plausible but poor PI settings."""

from dataclasses import dataclass, replace
from typing import TypeVar

from firmware_bridge.point import Point
from firmware_bridge.profile import Profile

from .pid import Terms, is_gain
from .plant import LinearPlant, Plant, Process
from .standin import StandIn

Wired = TypeVar("Wired", bound=Plant)


@dataclass(frozen=True)
class Loop:
    """`pv`, `pv_span` and the standard deviation `noise` are in PV units, `output` in %, times in seconds."""

    process: Process
    output: float
    pv: float
    pv_span: float
    noise: float
    gain: float
    integral_time: float


LOOPS = {
    "oven": Loop(Process(1.6, (120.0, 15.0), 6.0), 50.0, 100.0, 200.0, 0.02, 2.5, 45.0),
    "tank": Loop(Process(0.02, (5.0,), 4.0, integrating=True), 50.0, 50.0, 100.0, 0.02, 2.0, 30.0),
    "flow": Loop(Process(1.2, (3.0, 1.0), 1.0), 50.0, 60.0, 120.0, 0.1, 0.2, 10.0),
    "dead-time": Loop(Process(1.0, (4.0,), 12.0), 50.0, 50.0, 100.0, 0.05, 0.2, 3.0),
}


def make_standin(plant: str, profile: Profile, *, speed: float = 1.0, seed: int = 0) -> StandIn[LinearPlant]:
    """The loop named `plant`, `speed` times faster than life; the scan time stays the profile's.

    A direct-acting controller gets the plant with its sign turned. Raises RangeError if the profile's
    registers cannot hold the operating point.
    """
    loop = LOOPS[plant]
    process = loop.process.faster(speed)
    if profile.pid.action == "direct":
        process = replace(process, gain=-process.gain)
    return put_under_control(
        LinearPlant(process, loop.output, loop.pv, loop.noise, seed), loop, profile, speed
    )


def put_under_control(plant: Wired, loop: Loop, profile: Profile, speed: float) -> StandIn[Wired]:
    """A controller on `plant`, at the loop's operating point and with its settings."""
    rate = speed / loop.integral_time * (loop.gain if is_gain(profile.pid, profile.pid.i) else 1.0)
    settings = Terms(loop.gain, rate, 0.0).settings(profile.pid, loop.pv_span)
    start = {name: _settable(profile.points[name], value) for name, value in settings.items()}
    start |= {"setpoint": loop.pv, "output": loop.output}
    return StandIn(profile, plant, start, loop.pv_span)


def _settable(point: Point, value: float) -> float:
    """Within the point's range, and not so small that rounding would turn the term off."""
    return min(max(value, point.minimum, point.resolution if value else 0.0), point.maximum)
