"""Methods for long recordings and several loops: pure functions on numpy arrays."""
