"""Latent-space designs, made from noisy tests of true plants and then judged on those plants."""

import numpy as np

from agent.analysis.latent_control import Controller, design_control, fit_for_control
from tests.support import ph_tank
from tests.support.coupled import CoupledProcess, wood_berry
from tests.support.process import lagged

# Times are minutes. Equation 15 of Lakshminarayanan, Shah and Nandakumar (1997).
FEED = [
    [lagged(3.8, 14.9, delay=8.1), lagged(0.22, 22.8, delay=7.7)],
    [lagged(4.9, 13.2, delay=3.4), lagged(0.14, 12.1, delay=9.2)],
]


def column_models(seed, samples=1000):
    """From a test of the outputs and one of the feed, of the paper's sizes, at a variance ratio of 10."""
    rng, models = np.random.default_rng(seed), []
    for plant, sizes in ((wood_berry(1.0), (0.48, 0.64)), (FEED, (0.22, 2.0))):
        moves = np.column_stack(
            [
                np.repeat(rng.normal(0, size, samples), rng.integers(15, 60, samples))[:samples]
                for size in sizes
            ]
        )
        moves[:5] = 0
        process = CoupledProcess(plant, 1.0)
        pvs = np.array([[0, 0], *map(process.advance, moves[:-1])])
        pvs += rng.normal(size=pvs.shape) * pvs.std(axis=0) / np.sqrt(10)
        models.append(fit_for_control(moves, pvs, 60.0, "arx"))
    return models


def column_ise(design, measured):
    """Of each PV, for the paper's steps: feed flow by -0.35 at once, and composition by -3 after 125 min."""
    controller, column, feed = (
        Controller(design),
        CoupledProcess(wood_berry(1.0), 1.0),
        CoupledProcess(FEED, 1.0),
    )
    pvs, ise = np.zeros(2), np.zeros(2)
    for minute in range(250):
        upset = np.array([-0.35, -3.0 * (minute >= 125)])
        outputs = controller.step(-pvs, design.load.rest + upset if measured else None)
        pvs = np.add(column.advance(outputs - design.inside.rest), feed.advance(upset))
        ise += pvs**2
    return ise


def column_cuts(model, load, settling_time=None):
    """The share of each PV's ISE that static and that dynamic feedforward remove."""
    static, dynamic = (
        design_control(model, (-2, 2), settling_time=settling_time, disturbances=load, dynamic=d)
        for d in (False, True)
    )
    return 1 - np.array([column_ise(static, True), column_ise(dynamic, True)]) / column_ise(static, False)


def tank_model(seed, inner):
    return fit_for_control(*ph_tank.record(seed), ph_tank.SAMPLE_TIME, inner)


def tank_step(model, settling_time):
    """The errors of level and pH in the 40 minutes after a step of +1.5 pH."""
    design = design_control(model, (0.9 * ph_tank.FLOWS, 1.1 * ph_tank.FLOWS), settling_time=settling_time)
    tank, controller = ph_tank.PhTank(), Controller(design)
    pvs, step = [tank.pvs], np.array([0, 1.5])
    for k in range(-160, 160):
        pvs.append(tank.step(controller.step(pvs[0] + step * (k >= 0) - pvs[-1])))
    return pvs[0] + step - pvs[-161:-1]


def settled(errors):
    """Minutes until the pH stays within 5% of the step; 40 means never."""
    return (np.flatnonzero(abs(errors[:, 1]) > 0.075)[-1] + 1) * ph_tank.SAMPLE_TIME / 60
