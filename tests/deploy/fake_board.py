"""Runs the heater example under MicroPython, in place of its `machine` and `time` modules.

    micropython fake_board.py FAULT SECONDS

The plant is 20 C + 0.7 exp(-4 s) / ((1 + 120 s)(1 + 15 s)) per percent. FAULT strikes after SECONDS; a
keyboard interrupt ends every run. The ticks wrap around during the relay test.
Each sample is printed as "@ time output PV", and the last line tells in JSON how the run ended.
"""

import json
import sys
from math import exp

TICKS, WRAP_MS, END_MS, LOAD_MS, STEP_MS = 1 << 30, 960_000, 2_400_000, 1_800_000, 250


class Board:
    def __init__(self, fault, fault_ms):
        self.fault, self.fault_ms = fault, fault_ms
        self.now = self.simulated = self.duty = 0
        self.line, self.slow, self.rise, self.seed = [0.0] * 16, 0.0, 0.0, 1
        self.Pin = self.ADC = self.PWM = lambda *pin, **options: self

    def failing(self, fault):
        return self.fault == fault and self.now >= self.fault_ms

    def duty_u16(self, duty):
        assert isinstance(duty, int) and 0 <= duty <= 65535
        self.duty = duty

    def read_u16(self):
        if self.failing("adc_error"):
            raise OSError(5)
        if self.failing("open_sensor"):
            return 0
        self.seed = self.seed * 75 % 65537
        degrees = 20 + self.rise + 0.2 * (self.seed / 65537 - 0.5)
        return int((degrees / 100 + 0.5) / 3.3 * 4096) * 16

    def ticks_ms(self):
        self.now += 1  # the program takes time too
        return (self.now - WRAP_MS) % TICKS

    def ticks_add(self, ticks, delta):
        return (ticks + delta) % TICKS

    def ticks_diff(self, later, earlier):
        return (later - earlier + TICKS // 2) % TICKS - TICKS // 2

    def sleep_ms(self, span):
        if self.now >= END_MS or self.failing("interrupt"):
            raise KeyboardInterrupt
        self.now += span
        while self.simulated + STEP_MS <= self.now:
            self.simulated += STEP_MS
            self.line.append(0.0 if self.failing("dead_heater") else self.duty / 655.35)
            power = self.line.pop(0) - (10 if self.simulated > LOAD_MS else 0)
            self.slow += (0.7 * power - self.slow) * (1 - exp(-STEP_MS / 120_000))
            self.rise += (self.slow - self.rise) * (1 - exp(-STEP_MS / 15_000))
        print("@", self.now / 1000, self.duty / 655.35, 20 + self.rise)


def main():
    board = sys.modules["machine"] = sys.modules["time"] = Board(sys.argv[1], int(sys.argv[2]) * 1000)
    import heater

    try:
        heater.main()
    except BaseException as error:
        print(json.dumps({"error": repr(error), "duty": board.duty}))


main()
