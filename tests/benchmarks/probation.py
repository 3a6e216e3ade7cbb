"""How often probation restores sound settings, and how often it lets unstable ones pass."""

import math
import random
from collections import Counter

from tests.support.closed_loop import steps, watch

LOOPS = 500


def trial(seed, gains):
    draw = random.Random(seed)
    delay = draw.choice([2, 4, 8])

    def upsets(least, most, size):
        count = draw.randint(least, most)
        return steps(*((draw.uniform(0, 4), draw.uniform(-size, size)) for _ in range(count)))

    gain, lag = draw.uniform(*gains), delay * math.exp(draw.uniform(-1, 3))
    noise = draw.choice([0.005, 0.02, 0.1, 0.3])
    return watch(lag, delay, gain, noise, upsets(0, 2, 15), upsets(1, 4, 3), seed)[0]


def main():
    for name, gains in {"sound": (0.7, 1.3), "unstable": (3.3, 5.0)}.items():
        print(name, dict(Counter(trial(seed, gains) for seed in range(LOOPS))))


if __name__ == "__main__":
    main()
