"""Tune a heater's loop and then control it: a TMP36 sensor on an ADC pin, and a MOSFET on a PWM pin.

The pins are for a Raspberry Pi Pico. Fit a thermal cut-out: no program can open a MOSFET that has failed.
"""

import time

from machine import ADC, PWM, Pin
from relaytune import Autotuner

SENSOR_PIN, HEATER_PIN = 26, 15
SAMPLE_MS = 500
REST_OUTPUT = 40.0  # percent; it should hold the PV near the setpoint
OUTPUT_STEP = 20.0  # percent
SETTLE_SECONDS = 900  # at REST_OUTPUT, before the test
PV_LIMIT = 5.0  # degrees that the test may move the PV
SETPOINT = 50.0
LOWEST, HIGHEST = -20.0, 90.0  # outside these the sensor is broken or the heater has run away


def temperature(adc: ADC) -> float:
    volts = sum(adc.read_u16() for _ in range(16)) / 16 * 3.3 / 65535
    degrees = (volts - 0.5) * 100
    if not LOWEST < degrees < HIGHEST:
        raise RuntimeError(f"The sensor reads {degrees:.0f} C. Check the sensor and the heater.")
    return degrees


def heat(pwm: PWM, percent: float) -> None:
    pwm.duty_u16(round(percent * 655.35))


class Clock:
    """Paces the samples. The tick counter wraps around, so only differences of ticks are used."""

    def __init__(self) -> None:
        self._last = self._due = time.ticks_ms()

    def wait(self) -> int:
        """Sleep until the next sample, and give the milliseconds since the last."""
        self._due = time.ticks_add(self._due, SAMPLE_MS)
        spare = time.ticks_diff(self._due, time.ticks_ms())
        if spare > 0:
            time.sleep_ms(spare)
        else:
            self._due = time.ticks_ms()  # late: do not hurry to catch up
        before, self._last = self._last, time.ticks_ms()
        return time.ticks_diff(self._last, before)


class Pid:
    """The result's control law by backward differences. Filter and derivative act on the PV alone."""

    def __init__(self, pid: "dict[str, float]", pv: float, output: float) -> None:
        self._kp, self._ki, self._kd, self._tf = pid["kp"], pid["ki"], pid["kd"], pid["tf"]
        self._pv, self._rate = pv, 0.0
        self._integral = output - self._kp * (SETPOINT - pv)  # a start without a bump

    def step(self, pv: float, dt: float) -> float:
        inertia = self._tf * self._tf / 2
        self._rate = (inertia * self._rate + dt * (pv - self._pv)) / (inertia + (self._tf + dt) * dt)
        self._pv += dt * self._rate
        error = SETPOINT - self._pv
        wanted = self._kp * error + self._integral - self._kd * self._rate
        output = min(max(wanted, 0.0), 100.0)
        if (wanted - output) * self._ki * error <= 0:  # no winding further into a limit
            self._integral += self._ki * error * dt
        return output


def settle(adc: ADC, pwm: PWM) -> None:
    clock = Clock()
    for _ in range(SETTLE_SECONDS * 1000 // SAMPLE_MS):
        temperature(adc)
        heat(pwm, REST_OUTPUT)
        clock.wait()


def tune(adc: ADC, pwm: PWM) -> "dict[str, float]":
    tuner = Autotuner(REST_OUTPUT, OUTPUT_STEP, PV_LIMIT, SAMPLE_MS / 1000, sign=1)
    clock, elapsed_ms = Clock(), 0
    while tuner.running:
        heat(pwm, tuner.step(elapsed_ms / 1000, temperature(adc)))
        elapsed_ms += clock.wait()
    result = tuner.result()  # the heater stays at REST_OUTPUT meanwhile
    if not result["ok"]:
        raise RuntimeError(result["message"])
    print(result["verdict"], result["pid"])
    return result["pid"]


def control(adc: ADC, pwm: PWM, settings: "dict[str, float]") -> None:
    clock, pid = Clock(), Pid(settings, temperature(adc), REST_OUTPUT)
    while True:
        dt = clock.wait() / 1000
        heat(pwm, pid.step(temperature(adc), dt))


def main() -> None:
    pwm = PWM(Pin(HEATER_PIN), freq=100, duty_u16=0)
    try:
        adc = ADC(Pin(SENSOR_PIN))
        settle(adc, pwm)
        control(adc, pwm, tune(adc, pwm))
    finally:
        pwm.duty_u16(0)


if __name__ == "__main__":
    main()
