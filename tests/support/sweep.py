"""The sample of a sweep that `make test` runs. tests/benchmarks/sweeps.py runs the whole."""


def sample(cases, one_in):
    """One in so many of a full grid of {parameter: value}, along its diagonals, as in a Latin square.

    If a parameter has at least `one_in` values, each combination of the others is still met.
    """
    values = {name: list(dict.fromkeys(repr(case[name]) for case in cases)) for name in cases[0]}
    return [sum(values[name].index(repr(case[name])) for name in case) % one_in == 0 for case in cases]
