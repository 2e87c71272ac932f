"""SciPy's least_squares (trf, analytic CSR Jacobian, lsmr) on meters-bounds.toml.

usage: scipy_meters.py DATA.h5
"""

import json
import sys
import time

import h5py
import numpy as np
import scipy
from numpy.typing import NDArray
from scipy.optimize import least_squares
from scipy.sparse import csr_array

Array = NDArray[np.float64]
# Readings evaluated at a time, so that they stay in cache.
BATCH = 32768


class Meters:
    """x is base, heat, balance, cool, profile. A missing reading is a row of zeros."""

    def __init__(self, path: str) -> None:
        with h5py.File(path, "r") as data:
            self.load, temperature = data["load"][()], data["temperature"][()]
            self.station, self.home_class = data["station"][()], data["class"][()]
            self.slot = data["slot"][()]
            self.profile_shape = (int(data["classes"][()]), int(data["slots"][()]))
        self.seen = ~np.isnan(self.load)
        self.load[~self.seen] = 0
        self.cold, self.warm = np.exp(-temperature / 2), np.logaddexp(0, temperature - 21)
        meters, hours = self.load.shape
        columns = np.empty((meters, hours, 5), np.int32)
        columns[..., :4] = np.arange(4 * meters).reshape(4, meters).T[:, None]
        columns[..., 4] = 4 * meters + self.home_class[:, None] * self.profile_shape[1] + self.slot
        self.pattern = (columns.ravel(), np.arange(0, columns.size + 1, 5, dtype=np.int32))

    def spread(self, *values: float) -> Array:
        """A vector like x, from one value for each of its five parts."""
        return np.repeat(values, [len(self.load)] * 4 + [int(np.prod(self.profile_shape))])

    def evaluate(self, x: Array, derivatives: bool) -> Array:
        meters, hours = self.load.shape
        out = np.empty((meters, hours, 5) if derivatives else (meters, hours))
        profiles = x[4 * meters :].reshape(self.profile_shape)[:, self.slot]
        step = max(1, BATCH // hours)
        for first in range(0, meters, step):
            m = slice(first, first + step)
            base, heat, balance, cool = x[: 4 * meters].reshape(4, meters, 1)[:, m]
            odds = np.exp(balance / 2) * self.cold[self.station[m]]
            shape, heating = profiles[self.home_class[m]], 2 * np.log(1 + odds)
            cooling = self.warm[self.station[m]]
            if derivatives:
                partials = (shape, heating, heat * odds / (1 + odds), cooling, base)
                for k, column in enumerate(partials):
                    np.multiply(column, self.seen[m], out=out[m, :, k])
            else:
                predicted = base * shape + heat * heating + cool * cooling
                np.multiply(predicted - self.load[m], self.seen[m], out=out[m])
        return out.ravel()


def main(path: str) -> None:
    start = time.perf_counter()
    meters = Meters(path)
    read = time.perf_counter() - start
    lower = meters.spread(0, 0, 8, 0, -np.inf)
    upper = meters.spread(np.inf, np.inf, 20, np.inf, np.inf)
    result = least_squares(
        lambda x: meters.evaluate(x, False),
        meters.spread(1, 0.1, 14, 0.05, 1),
        lambda x: csr_array(
            (meters.evaluate(x, True), *meters.pattern), (meters.load.size, x.size)
        ),
        (lower, upper),
        "trf",
        ftol=1e-8,
        x_scale="jac",
        tr_solver="lsmr",
        tr_options={"atol": 1e-6, "btol": 1e-6},
    )
    summary = {
        "version": f"SciPy {scipy.__version__}",
        "status": "converged" if result.success else "stopped",
        "sum_of_squares": 2 * result.cost,
        "max_violation": max(0.0, (lower - result.x).max(), (result.x - upper).max()),
        "iterations": result.njev - 1,
        "seconds": {"read": read, "solve": time.perf_counter() - start - read},
    }
    print(json.dumps(summary))


if __name__ == "__main__":
    main(*sys.argv[1:])
