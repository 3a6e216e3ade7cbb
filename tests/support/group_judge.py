"""A group's settings judged on a true plant, with NumPy and python-control and none of the product."""

import numpy as np

from tests.support.coupled import response


def exact_result(plant, sample_time, noise=0.0):
    """What a faultless fit of the plant would give."""
    models = [
        [pair and {"num": list(pair.num), "den": list(pair.den), "delay": pair.delay} for pair in row]
        for row in plant
    ]
    return {"ok": True, "design_models": models, "noise": [noise] * len(plant), "sample_time": sample_time}


def law(settings, s, form="ideal"):
    """A PID in seconds with a derivative filter of 10, at a complex frequency or python-control's s."""
    p, i, d = (settings[name] for name in "pid")
    reset = 1 / (i * s) if i else 0 * s
    if form == "series":
        return p * (1 + reset) * (1 + d * s) / (1 + d / 10 * s)
    return p * (1 + reset + d * s / (1 + d / 10 * s))


def signs(plant):
    return [np.sign(row[k].num[-1]) for k, row in enumerate(plant)]


def frequencies(plant, count=900):
    return np.geomspace(1e-4, 30, count) / min(
        pair.delay for row in plant for pair in row if pair and pair.delay
    )


def peaks(loop):
    """Ms and Mt of a loop's response, indexed by frequency, row and column."""
    sensitivity = np.linalg.inv(np.eye(loop.shape[1]) + loop)
    return [np.linalg.norm(each, 2, axis=(1, 2)).max() for each in (sensitivity, sensitivity @ loop)]


def true_peaks(plant, settings, forms=("ideal",) * 4, scan_time=0.0):
    w = frequencies(plant)
    laws = [
        sign * law(each, 1j * w, form)
        for sign, each, form in zip(signs(plant), settings, forms, strict=False)
    ]
    return peaks(response(plant, w) * (np.exp(-0.5j * w * scan_time) * laws).T[:, None, :])


def state_space(plant, settings):
    """The plant, with Pade delays, and the controllers. Settings of None leave a loop in manual."""
    import control

    def element(pair):
        if not pair:
            return control.ss([], [], [], 0.0)
        return control.ss(control.tf(pair.num, pair.den) * control.tf(*control.pade(pair.delay, 6)))

    size, s = len(plant), control.tf("s")
    pairs = control.append(*(element(pair) for row in plant for pair in row))
    process = np.kron(np.eye(size), np.ones((1, size))) * pairs * np.tile(np.eye(size), (size, 1))
    laws = [
        control.ss(sign * law(each, s)) if each else element(None)
        for sign, each in zip(signs(plant), settings, strict=True)
    ]
    return process, control.append(*laws)


def truly_stable(plant, settings):
    process, controllers = state_space(plant, settings)
    return bool(process.feedback(controllers).poles().real.max() < 0)
