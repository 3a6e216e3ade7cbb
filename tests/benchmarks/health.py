"""How often the advice is right on simulated loops, beside a baseline that looks only at the Harris index.

python -m tests.benchmarks.health [--loops 500] [--first-seed 0]
"""

import argparse
from collections import Counter

import numpy as np

from agent.core.health import assess
from tests.support.loops import KINDS, simulate


def verdicts(loops, first_seed=0):
    """(kind, integrating, seed, report) for equal numbers of each kind of loop."""
    for seed in range(first_seed, first_seed + loops // (2 * len(KINDS))):
        for kind in KINDS:
            for integrating in (False, True):
                *signals, delay = simulate(kind, integrating, seed)
                yield kind, integrating, seed, assess(*signals, dead_time=delay)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--loops", type=int, default=500)
    parser.add_argument("--first-seed", type=int, default=0)
    options = parser.parse_args()
    found = list(verdicts(options.loops, options.first_seed))
    for kind in KINDS:
        for integrating in (False, True):
            counts = Counter(r["advice"] for k, i, _, r in found if (k, i) == (kind, integrating))
            print(f"{kind:9}{'integrating' if integrating else 'settling':13}{dict(counts.most_common())}")
    rules = {
        "relaytune": lambda r: r["advice"],
        "retune if Harris < 0.5": lambda r: "retune" if (r["harris_index"] or 0) < 0.5 else "fine",
    }
    for name, rule in rules.items():
        right = [rule(r) == KINDS[k] for k, _, _, r in found]
        flagged = [rule(r) != "fine" for k, _, _, r in found if k == "healthy"]
        print(f"{name:24} right {np.mean(right):.1%}  healthy flagged {np.mean(flagged):.1%}")


if __name__ == "__main__":
    main()
