"""A stirred pH neutralisation tank from first principles.

Reaction invariants and nominal values: Henson and Seborg, "Adaptive nonlinear control of a pH
neutralization process", IEEE Trans. Control Systems Technology 2 (1994). The outputs are the
acid and base flows (ml/s); the PVs are the level (cm) and the pH.
"""

import numpy as np

SAMPLE_TIME = 15.0
FLOWS = np.array([16.6, 15.6])
BUFFER = 0.55
AREA = 207.0  # cm2
PK1, PK2 = 6.35, 10.25
# Charge and carbonate invariants (mol/l) of the acid, the base and the buffer.
STREAMS = np.array([[3e-3, 0.0], [-3.05e-3, 5e-5], [-3e-2, 3e-2]])
LEVEL, DROP, EXPONENT = 14.0, 11.5, 0.607
VALVE = (FLOWS.sum() + BUFFER) / (LEVEL + DROP) ** EXPONENT

_PH = np.linspace(1, 13, 2401)
_WATER = 10 ** (_PH - 14) - 10**-_PH
_CARBONATE = (1 + 2 * 10 ** (_PH - PK2)) / (1 + 10 ** (PK1 - _PH) + 10 ** (_PH - PK2))


class PhTank:
    """The tank, at rest at its nominal flows."""

    def __init__(self):
        flows = np.append(FLOWS, BUFFER)
        self.level = LEVEL
        self.invariants = flows @ STREAMS / flows.sum()

    @property
    def pvs(self):
        """The level, and the pH at which the charges balance."""
        charge, carbonate = self.invariants
        return np.array([self.level, np.interp(-charge, _WATER + carbonate * _CARBONATE, _PH)])

    def step(self, outputs, buffer=BUFFER):
        """Hold the flows for one sample and return the PVs at its end."""
        flows = np.append(outputs, buffer)
        total, dt = flows.sum(), SAMPLE_TIME / 3
        mixed = flows @ STREAMS / total
        for _ in range(3):
            kept = np.exp(-dt * total / (AREA * self.level))
            self.invariants = mixed + kept * (self.invariants - mixed)
            self.level += dt * (total - VALVE * (self.level + DROP) ** EXPONENT) / AREA
        return self.pvs


def record(seed=0, samples=1200, snr=10.0, hold=(10, 40)):
    """(outputs, pvs) of an open-loop test: random levels within 10% of the nominal flows.

    Row k holds the PVs read just before the outputs of row k were set. `snr` is a ratio of
    variances; None gives no noise.
    """
    rng = np.random.default_rng(seed)
    columns = [
        np.repeat(rng.uniform(0.9, 1.1, samples), rng.integers(*hold, samples))[:samples] for _ in FLOWS
    ]
    outputs = FLOWS * np.column_stack(columns)
    tank = PhTank()
    pvs = np.array([tank.pvs, *(tank.step(row) for row in outputs[:-1])])
    if snr:
        pvs += rng.normal(size=pvs.shape) * pvs.std(axis=0) / np.sqrt(snr)
    return outputs, pvs
