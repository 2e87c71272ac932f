"""Each shape's model, restated by hand as a practised user of CasADi would.

What is linear is a constant matrix, and each other kind of row is a small mapped kernel. A dense
Jacobian goes through BLAS, and a wide linear residual becomes a variable and an equality. No
formula is read from a model file, so the restatements are also an independent judge of an answer.
"""

from collections.abc import Callable, Iterator
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike
from row_blocks import Array, Kernel, Linear, Logistic, Loss, huber

Data = dict[str, Array]
# For the shapes on which it is faster than the adaptive barrier, at seed 1 and scale 1.
MONOTONE = {"mu_strategy": "monotone"}


class Problem:
    """Parameters in the order of the model file, and blocks of residuals and constraints."""

    def __init__(self) -> None:
        self.start, self.lower, self.upper = np.empty(0), np.empty(0), np.empty(0)
        self.residuals: list[Linear | Kernel | Logistic] = []
        self.equalities: list[Linear | Kernel] = []
        # Each row is at least 0.
        self.inequalities: list[Linear | Kernel] = []
        # The number of last variables, each with an equality, that the model file does not have.
        self.lifted = 0
        # IPOPT's options for this problem alone.
        self.options: dict[str, Any] = {}
        # Which Hessian is tried first.
        self.exact_first = False

    def parameter(
        self, start: Array, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf
    ) -> Array:
        """Add a parameter, and return its elements' places in x."""
        places = self.start.size + np.arange(start.size).reshape(start.shape)
        self.start = np.append(self.start, start)
        self.lower = np.append(self.lower, np.broadcast_to(lower, start.shape))
        self.upper = np.append(self.upper, np.broadcast_to(upper, start.shape))
        return places

    def read(self, places: Array, readings: ArrayLike, weight: ArrayLike) -> None:
        """Residuals for direct readings of parameters; NaN is no reading."""
        readings = np.broadcast_to(readings, places.shape)
        weight = np.broadcast_to(weight, places.shape)
        kept = ~np.isnan(readings)
        self.residuals.append(
            Linear(places[kept][:, None], weight[kept][:, None], (weight * readings)[kept])
        )

    def smooth(self, places: Array, weight: float) -> None:
        """Residuals for the differences of neighbours along each axis."""
        for axis in range(places.ndim):
            along = np.moveaxis(places, axis, 0)
            self.residuals.append(Linear(table(along[1:], along[:-1]), [weight, -weight]))


def table(*columns: Array) -> Array:
    """Arrays broadcast together and flattened, as the columns of a table."""
    return np.column_stack([column.ravel() for column in np.broadcast_arrays(*columns)])


def by_length(first: Array, owners: Array) -> Iterator[tuple[Array, Array]]:
    """The owners o whose lists first[o]..first[o + 1] are equally long, with those lists."""
    lengths = np.diff(first)[owners]
    for length in np.unique(lengths):
        chosen = owners[lengths == length]
        yield chosen, first[chosen, None] + np.arange(length)


def deblur(p: Problem, data: Data) -> None:
    pixel = p.parameter(np.full(np.add(data["photo"].shape, 2), 0.5), 0, 1)
    windows = np.lib.stride_tricks.sliding_window_view(pixel, (3, 3)).reshape(-1, 9)
    p.residuals.append(Linear(windows, 50 * data["kernel"].ravel(), 50 * data["photo"].ravel()))
    p.smooth(pixel, 10)


def grid3d(p: Problem, data: Data) -> None:
    field = p.parameter(np.zeros(data["reading"].shape))
    p.read(field, data["reading"], 10)
    p.smooth(field, 5)


def pde_coefficient(p: Problem, data: Data) -> None:
    head = p.parameter(np.zeros(data["reading"].shape), data["head_lower"], data["head_upper"])
    log_k = p.parameter(np.zeros(head.shape))
    p.read(head[1:-1, 1:-1], data["reading"][1:-1, 1:-1], 100)
    p.smooth(log_k, 10)
    star = [
        (a[1:-1, 1:-1], a[:-2, 1:-1], a[2:, 1:-1], a[1:-1, :-2], a[1:-1, 2:]) for a in (head, log_k)
    ]
    index = table(*star[0], *star[1])

    def balance(z: ca.SX, d: ca.SX) -> ca.SX:
        return ca.sum1(ca.exp((z[5] + z[6:10]) / 2) * (z[0] - z[1:5])) - d

    p.equalities.append(Kernel(balance, index, np.full(len(index), data["source"])))


def bundle(p: Problem, data: Data, loss: Loss | None = None) -> None:
    camera = p.parameter(data["camera_start"], data["camera_lower"], data["camera_upper"])
    point = p.parameter(data["point_start"])

    def error(z: ca.SX, pixel: ca.SX) -> ca.SX:
        angle, place = ca.norm_2(z[:3]), z[9:]
        axis, cos = z[:3] / angle, ca.cos(angle)
        turned = place * cos + ca.cross(axis, place) * ca.sin(angle)
        seen = turned + axis * ca.dot(axis, place) * (1 - cos) + z[3:6]
        plane = -seen[:2] / seen[2]
        radius2 = ca.sumsqr(plane)
        return z[6] * (1 + z[7] * radius2 + z[8] * radius2**2) * plane - pixel

    index = np.hstack([camera[data["camera_of"]], point[data["point_of"]]])
    p.residuals.append(Kernel(error, index, data["pixel"], loss))


def bundle_huber(p: Problem, data: Data) -> None:
    bundle(p, data, huber(2))


def pose_graph(p: Problem, data: Data, loss: Loss | None = None) -> None:
    pose = p.parameter(data["pose_start"])

    def error(z: ca.SX, motion: ca.SX) -> ca.SX:
        change, cos, sin = z[3:] - z[:3], ca.cos(z[2]), ca.sin(z[2])
        turn = change[2] - motion[2]
        return ca.vertcat(
            50 * (cos * change[0] + sin * change[1] - motion[0]),
            50 * (cos * change[1] - sin * change[0] - motion[1]),
            500 * (turn - 2 * np.pi * ca.floor(turn / (2 * np.pi) + 0.5)),
        )

    p.residuals.append(
        Kernel(error, np.hstack([pose[data["tail"]], pose[data["tip"]]]), data["motion"], loss)
    )
    p.read(pose[0], 0.0, 1000)


def pose_graph_huber(p: Problem, data: Data) -> None:
    pose_graph(p, data, huber(2))


def power_grid(p: Problem, data: Data) -> None:
    voltage = p.parameter(np.ones(data["voltage_reading"].size))
    phase = p.parameter(np.zeros(voltage.size))
    p.read(voltage, data["voltage_reading"], 250)

    def leaving(arcs: Array, readings: Array, weight: float) -> Kernel:
        """The power on each row's arcs, which leave one bus, less its reading."""
        k = arcs.shape[1]
        buses = np.hstack([data["near"][arcs[:, :1]], data["far"][arcs]])

        def error(z: ca.SX, d: ca.SX) -> ca.SX:
            product, angle = z[0] * z[1 : k + 1], z[k + 1] - z[k + 2 :]
            in_phase, quadrature = z[0] ** 2 - product * ca.cos(angle), product * ca.sin(angle)
            g, b = d[:k], d[k : 2 * k]
            power = ca.vertcat(
                ca.sum1(g * in_phase - b * quadrature), ca.sum1(-b * in_phase - g * quadrature)
            )
            return weight * (power - d[2 * k :])

        constants = np.hstack([data["conductance"][arcs], data["susceptance"][arcs], readings])
        return Kernel(error, np.hstack([voltage[buses], phase[buses]]), constants)

    p.residuals.append(leaving(data["metered"][:, None], data["flow_reading"], 100))
    for buses, arcs in by_length(data["first"], np.flatnonzero(data["passive"] == 0)):
        p.residuals.append(leaving(arcs, data["injection_reading"][buses], 100))
    for buses, arcs in by_length(data["first"], np.flatnonzero(data["passive"] == 1)):
        p.equalities.append(leaving(arcs, np.zeros((buses.size, 2)), 1))
    p.equalities.append(Linear(table(phase[:1]), 1.0))


def nmf(p: Problem, data: Data) -> None:
    left, right = p.parameter(data["left_start"], 0), p.parameter(data["right_start"], 0)
    rank = left.shape[1]
    index = np.hstack([left[data["row"]], right[data["column"]]])
    p.residuals.append(
        Kernel(lambda z, d: 10 * (ca.dot(z[:rank], z[rank:]) - d), index, data["entry"])
    )
    p.read(np.vstack([left, right]), 0.0, 1)


def dense_fit(p: Problem, data: Data) -> None:
    p.parameter(np.zeros(data["feature"].shape[1]))
    p.exact_first = True
    p.residuals.append(Logistic(data["feature"], data["response"], 20))


def feeder_totals(p: Problem, data: Data) -> None:
    habit, cold, reading = data["habit"], data["cold"], data["reading"]
    _, meters, hours = habit.shape
    reads = reading.shape[2]
    base = p.parameter(np.ones(habit.shape[:2]), 0)
    heating = p.parameter(np.full(habit.shape[:2], 0.1), 0)
    index = np.repeat(table(base, heating), reads, axis=0)
    p.residuals.append(
        Linear(index, 5 * table(habit[..., :reads], cold[:, None, :reads]), 5 * reading.ravel())
    )
    total = p.parameter(data["total"])
    p.lifted = total.size
    p.read(total, data["total"], 1)
    index = np.hstack([np.repeat(np.hstack([base, heating]), hours, axis=0), table(total)])
    by_hour = habit.transpose(0, 2, 1).reshape(-1, meters)
    p.equalities.append(
        Linear(index, np.hstack([by_hour, np.tile(table(cold), meters), -np.ones((total.size, 1))]))
    )


def isotonic(p: Problem, data: Data) -> None:
    p.options = MONOTONE
    level = p.parameter(data["reading"])
    p.read(level, data["reading"], 10)
    p.inequalities.append(Linear(table(level[1:], level[:-1]), [1, -1]))


def trajectory(p: Problem, data: Data, squared_limit: float = 1.0) -> None:
    position = p.parameter(data["fix"])
    p.read(position, data["fix"], 2)
    p.residuals.append(Linear(table(position[2:], position[1:-1], position[:-2]), [20, -40, 20]))
    legs = np.hstack([position[1:], position[:-1]])
    p.inequalities.append(
        Kernel(lambda z, d: d - ca.sumsqr(z[:2] - z[2:]), legs, np.full(len(legs), squared_limit))
    )
    beside = position[(data["grazed"][:, None] + np.arange(-10, 11)).ravel()]
    p.inequalities.append(
        Kernel(lambda z, d: ca.sumsqr(z - d) - 9, beside, np.repeat(data["centre"], 21, axis=0))
    )


def trajectory_slow(p: Problem, data: Data) -> None:
    p.options, p.exact_first = MONOTONE, True
    trajectory(p, data, 0.81)


def shooting(p: Problem, data: Data) -> None:
    x, v = p.parameter(data["reading"]), p.parameter(data["v_start"])
    coefficient = p.parameter(np.array([0.7, 0.8, 0.1, 0.8]))
    p.read(x, data["reading"], 20)
    p.options = {"mumps_pivot_order": 6}  # QAMD suits the coefficients' dense columns.
    h = float(data["h"])

    def gap(z: ca.SX, force: ca.SX) -> ca.SX:
        def pull(s: ca.SX, q: ca.SX) -> ca.SX:
            return z[7] * force - z[4] * q - z[5] * s - z[6] * s**3

        a1 = pull(z[0], z[1])
        a2 = pull(z[0] + h / 2 * z[1], z[1] + h / 2 * a1)
        a3 = pull(z[0] + h / 2 * (z[1] + h / 2 * a1), z[1] + h / 2 * a2)
        a4 = pull(z[0] + h * (z[1] + h / 2 * a2), z[1] + h * a3)
        moved = h * z[1] + h * h / 6 * (a1 + a2 + a3)
        gained = h / 6 * (a1 + 2 * a2 + 2 * a3 + a4)
        return z[2:4] - z[:2] - ca.vertcat(moved, gained)

    p.equalities.append(
        Kernel(gap, table(x[:-1], v[:-1], x[1:], v[1:], *coefficient), data["force"])
    )


def many_fits(p: Problem, data: Data) -> None:
    fits, place = len(data["reading"]), ca.DM(data["place"])
    starts_and_bounds = (2.0, 0), (0.0, -np.inf), (1.0, 0.1), (0.5, -np.inf)
    index = table(*(p.parameter(np.full(fits, start), lower) for start, lower in starts_and_bounds))

    def error(z: ca.SX, reading: ca.SX) -> ca.SX:
        return 10 * (z[3] + z[0] * ca.exp(-0.5 * ((place - z[1]) / z[2]) ** 2) - reading)

    p.residuals.append(Kernel(error, index, data["reading"]))


RESTATEMENTS: dict[str, Callable[[Problem, Data], None]] = {
    restate.__name__: restate
    for restate in (
        *(bundle, bundle_huber, deblur, dense_fit, feeder_totals, grid3d, isotonic, many_fits),
        *(nmf, pde_coefficient, pose_graph, pose_graph_huber, power_grid, shooting),
        *(trajectory, trajectory_slow),
    )
}
