"""Write sparse least-squares problems of many shapes, each as NAME.toml and NAME.h5.

The data are a planted truth plus noise, and the residuals of readings have unit variance. Solve one
with: enlsip solve FOLDER/NAME.toml --data FOLDER/NAME.h5
"""

import argparse
import math
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

Array = NDArray[Any]
MODELS = Path(__file__).with_name("models")
# A step of the robot after 0 to 3 quarter turns.
EAST, NORTH = (1, 0, -1, 0), (0, 1, 0, -1)


@dataclass
class Shape:
    """The text of a model file, and its datasets."""

    model: str
    data: dict[str, Array]


def model(name: str) -> str:
    return (MODELS / f"{name}.toml").read_text()


def count(base: int, scale: float, axes: int = 1, least: int = 4) -> int:
    """The length of each of `axes` axes whose product grows by `scale`."""
    return max(least, round(base * math.pow(scale, 1 / axes)))


def smooth_field(rng: Generator, points: Array, wavelength: float) -> Array:
    """A smooth random function of unit variance. The points' coordinates are the last axis."""
    waves = 12
    directions = rng.normal(0, 2 * np.pi / wavelength, (points.shape[-1], waves))
    phases = points @ directions + rng.uniform(0, 2 * np.pi, waves)
    return np.asarray(np.sqrt(2 / waves) * np.cos(phases).sum(-1))


def lattice(*sides: int) -> Array:
    """The coordinates of a grid's nodes, in the last axis."""
    return np.moveaxis(np.indices(sides), 0, -1).astype(float)


def offsets(owner: Array, owners: int) -> Array:
    """Where each owner's entries begin in a list sorted by owner, and the list's length."""
    return np.concatenate([[0], np.cumsum(np.bincount(owner, minlength=owners))])


def deblur(rng: Generator, scale: float) -> Shape:
    """An image behind a 3x3 blur. Much of it is black or white, so many bounds are active."""
    side = count(140, scale, axes=2)
    image = np.clip(0.5 + 0.8 * smooth_field(rng, lattice(side, side), 40), 0, 1)
    kernel = np.outer([1, 2, 1], [1, 2, 1]) / 16
    blurred = (np.lib.stride_tricks.sliding_window_view(image, (3, 3)) * kernel).sum((2, 3))
    data = {"photo": rng.normal(blurred, 0.02), "kernel": kernel}
    return Shape(model("deblur"), data)


def grid3d(rng: Generator, scale: float) -> Shape:
    """A field on a cube, read at 30% of the nodes. It is linear, and its factor has much fill."""
    side = count(40, scale, axes=3)
    field = smooth_field(rng, lattice(side, side, side), 40)
    reading = np.where(rng.random(field.shape) < 0.3, rng.normal(field, 0.1), np.nan)
    return Shape(model("grid3d"), {"reading": reading})


def pde_coefficient(rng: Generator, scale: float) -> Shape:
    """Find k in -div(exp(k) grad u) = 20 on a square, from readings of u. At the edge u is 0."""
    side = count(120, scale, axes=2, least=6)
    log_k = 0.5 * smooth_field(rng, lattice(side, side) / (side - 1), 1.0)
    source = 20 / (side - 1) ** 2
    down = np.exp((log_k[1:] + log_k[:-1]) / 2)
    across = np.exp((log_k[:, 1:] + log_k[:, :-1]) / 2)

    def outflow(inner: Array) -> Array:
        u = np.pad(inner, 1)
        vertical = np.diff(down * np.diff(u, axis=0), axis=0)[:, 1:-1]
        horizontal = np.diff(across * np.diff(u, axis=1), axis=1)[1:-1]
        return -vertical - horizontal

    # The true u, by conjugate gradients.
    inner = np.zeros((side - 2, side - 2))
    rest = direction = np.full_like(inner, source)
    while (size := np.vdot(rest, rest)) > 1e-22 * source**2:
        image = outflow(direction)
        length = size / np.vdot(direction, image)
        inner, rest = inner + length * direction, rest - length * image
        direction = rest + np.vdot(rest, rest) / size * direction
    head = np.pad(inner, 1)
    limit = np.pad(np.full_like(inner, np.inf), 1)
    data = {
        "reading": rng.normal(head, 0.01),
        "source": np.array(source),
        "head_lower": -limit,
        "head_upper": limit,
    }
    return Shape(model("pde_coefficient"), data)


def rotate(axis_angle: Array, points: Array) -> Array:
    """Rodrigues' formula, row by row."""
    angle = np.linalg.norm(axis_angle, axis=1, keepdims=True)
    axis = axis_angle / angle
    along = (axis * points).sum(1, keepdims=True)
    cos, sin = np.cos(angle), np.sin(angle)
    return np.asarray(points * cos + np.cross(axis, points) * sin + axis * along * (1 - cos))


def bundle(rng: Generator, scale: float) -> Shape:
    """Bundle adjustment with the camera of Bundle Adjustment in the Large.

    A camera is a rotation vector, a translation, a focal length and two radial distortions. Each
    point is in 3 to 8 of 12 neighbouring cameras. Equal bounds on the first two cameras' poses fix
    the frame and the scale.
    """
    cameras, points = count(60, scale, least=3), count(6000, scale, least=60)
    window = min(12, cameras)
    bearing = np.linspace(0.4, 2.7, cameras)
    camera = np.column_stack([
        rng.normal(0, 0.1, cameras), bearing, rng.normal(0, 0.1, cameras),
        rng.normal([0, 0, -6], 0.5, (cameras, 3)),
        rng.normal([800, -0.05, 0.01], [40, 0.01, 0.002], (cameras, 3)),
    ])  # fmt: skip
    point = rng.uniform(-2, 2, (points, 3))
    rank = rng.random((points, window)).argsort(1)
    point_of, place = np.nonzero(rank < rng.integers(3, 9, (points, 1)))
    camera_of = (rng.integers(0, cameras, points)[point_of] + place) % cameras
    own = camera[camera_of]
    seen = rotate(own[:, :3], point[point_of]) + own[:, 3:6]
    plane = -seen[:, :2] / seen[:, 2:]
    radius2 = (plane**2).sum(1, keepdims=True)
    pixel = own[:, 6:7] * (1 + own[:, 7:8] * radius2 + own[:, 8:9] * radius2**2) * plane

    fixed = np.zeros(camera.shape, dtype=bool)
    fixed[:2, :6] = True
    guess = rng.normal(camera, [0.02] * 3 + [0.1] * 3 + [20, 0, 0]) * ([1] * 7 + [0, 0])
    data = {
        "pixel": rng.normal(pixel, 1.0),
        "camera_of": camera_of,
        "point_of": point_of,
        "camera_start": np.where(fixed, camera, guess),
        "camera_lower": np.where(fixed, camera, -np.inf),
        "camera_upper": np.where(fixed, camera, np.inf),
        "point_start": rng.normal(point, 0.1),
    }
    return Shape(model("bundle"), data)


def pose_graph(rng: Generator, scale: float) -> Shape:
    """A robot on a street grid, with a loop closure wherever it returns, from dead reckoning."""
    poses = count(30_000, scale, least=20)
    town = max(2, round(np.sqrt(poses) / 5))
    pose = np.zeros((poses, 3))
    edges = [(i, i + 1) for i in range(poses - 1)]
    visited = {(0, 0): 0}
    x = y = quarter = 0
    for i, turn in enumerate(rng.choice([-1, 0, 0, 1], poses - 1), start=1):
        if i % 5 == 1:  # at a crossing: choose a street that stays in town
            quarter += turn
            while max(abs(x + 5 * EAST[quarter % 4]), abs(y + 5 * NORTH[quarter % 4])) > 5 * town:
                quarter += 1
        x, y = x + EAST[quarter % 4], y + NORTH[quarter % 4]
        pose[i] = x, y, quarter * np.pi / 2
        if (x, y) in visited:
            edges.append((visited[x, y], i))
        visited[x, y] = i
    tail, tip = np.array(edges).T
    offset = ((pose[tip] - pose[tail]) @ [1, 1j, 0]) * np.exp(-1j * pose[tail, 2])
    turned = np.angle(np.exp(1j * (pose[tip, 2] - pose[tail, 2])))
    motion = rng.normal(np.column_stack([offset.real, offset.imag, turned]), [0.02, 0.02, 0.002])
    heading = np.concatenate([[0], np.cumsum(motion[: poses - 1, 2])])
    legs = (motion[: poses - 1] @ [1, 1j, 0]) * np.exp(1j * heading[:-1])
    path = np.concatenate([[0], np.cumsum(legs)])
    data = {
        "tail": tail,
        "tip": tip,
        "motion": motion,
        "pose_start": np.column_stack([path.real, path.imag, heading]),
    }
    return Shape(model("pose_graph"), data)


def power_grid(rng: Generator, scale: float) -> Shape:
    """AC state estimation in polar form, from a flat start.

    A quarter of the buses inject exactly nothing. Each line is two arcs, sorted by the bus that
    they leave. Voltages, the other injections and half of the arcs' flows are metered.
    """
    side = count(160, scale, axes=2)
    buses = side * side
    number = np.arange(buses).reshape(side, side)
    # Every row of the lattice is a line of buses. The first column and 40% of the other rungs join
    # the rows.
    rung = rng.random((side - 1, side)) < 0.4
    rung[:, 0] = True
    one = np.concatenate([number[:, :-1].ravel(), number[:-1][rung]])
    other = np.concatenate([number[:, 1:].ravel(), number[1:][rung]])
    reactance = np.exp(rng.normal(np.log(0.05), 0.7, one.size))
    admittance = 1 / (reactance * (rng.uniform(0.1, 0.4, one.size) + 1j))
    order = np.argsort(np.concatenate([one, other]), kind="stable")
    near, far = np.concatenate([one, other])[order], np.concatenate([other, one])[order]
    admittance = np.tile(admittance, 2)[order]
    first = offsets(near, buses)

    places = lattice(side, side).reshape(-1, 2)
    magnitude = 1 + 0.02 * smooth_field(rng, places, 30)
    phasor = magnitude * np.exp(0.2j * smooth_field(rng, places, 60))
    # No two passive buses are neighbours, so each one's voltage is a weighted mean of known ones.
    passive = (places.sum(1) % 2 == 1) & (rng.random(buses) < 0.5)
    weighted = np.add.reduceat(admittance * phasor[far], first[:-1])
    phasor = np.where(passive, weighted / np.add.reduceat(admittance, first[:-1]), phasor)
    phasor *= np.exp(-1j * np.angle(phasor[0]))
    flow = phasor[near] * np.conj(admittance * (phasor[near] - phasor[far]))
    injection = np.add.reduceat(flow, first[:-1])
    metered = np.flatnonzero(rng.random(near.size) < 0.5)
    data = {
        "near": near,
        "far": far,
        "first": first,
        "conductance": admittance.real,
        "susceptance": admittance.imag,
        "passive": passive.astype(np.int8),
        "metered": metered,
        "voltage_reading": rng.normal(np.abs(phasor), 0.004),
        "flow_reading": rng.normal(np.column_stack([flow.real, flow.imag])[metered], 0.01),
        "injection_reading": rng.normal(np.column_stack([injection.real, injection.imag]), 0.01),
    }
    return Shape(model("power_grid"), data)


def nmf(rng: Generator, scale: float) -> Shape:
    """A non-negative matrix of rank 4 with 30 known entries a row. A ridge fixes the scales."""
    rows, columns, rank = count(600, scale, least=20), count(150, scale, least=12), 4
    left, right = (
        rng.exponential(1, (size, rank)) * (rng.random((size, rank)) < 0.7)
        for size in (rows, columns)
    )
    known = min(30, columns)
    row = np.repeat(np.arange(rows), known)
    column = np.concatenate(
        [np.sort(rng.choice(columns, known, replace=False)) for _ in range(rows)]
    )
    data = {
        "row": row,
        "column": column,
        "entry": rng.normal((left[row] * right[column]).sum(1), 0.1),
        "left_start": rng.uniform(0.2, 1.2, left.shape),
        "right_start": rng.uniform(0.2, 1.2, right.shape),
    }
    return Shape(model("nmf"), data)


def dense_fit(rng: Generator, scale: float) -> Shape:
    """A logistic response to correlated features: each of 20,000 rows touches every parameter."""
    features, rows = count(500, scale), 20_000
    own, common = rng.normal(size=(rows, features)), rng.normal(size=(rows, 1))
    feature = (own + 0.5 * common).astype(np.float32)
    effect = rng.normal(0, 2 / np.sqrt(features), features)
    response = rng.normal(1 / (1 + np.exp(-feature @ effect)), 0.05)
    return Shape(model("dense_fit"), {"feature": feature, "response": response})


def feeder_totals(rng: Generator, scale: float) -> Shape:
    """Meters with 6 rough readings each, and 24 precise totals for each of 10 feeders.

    A total touches both parameters of every meter on its feeder. The scale widens the feeders.
    """
    feeders, meters, hours, reads = 10, count(1000, scale), 24, 6
    base = rng.gamma(4, 0.25, (feeders, meters))
    heating = rng.gamma(2, 0.05, (feeders, meters)) * (rng.random((feeders, meters)) < 0.7)
    cold = rng.uniform(0, 15, (feeders, hours))
    habit = rng.gamma(4, 0.25, (feeders, meters, hours))
    load = base[..., None] * habit + heating[..., None] * cold[:, None]
    data = {
        "habit": habit,
        "cold": cold,
        "reading": rng.normal(load[..., :reads], 0.2),
        "total": rng.normal(load.sum(1), 1.0),
    }
    return Shape(model("feeder_totals"), data)


def isotonic(rng: Generator, scale: float) -> Shape:
    """A curve that may not fall. Nearly all of the inequalities are active."""
    place = np.linspace(0, 1, count(30_000, scale))
    level = place + np.sin(4 * np.pi * place) / (4 * np.pi)
    return Shape(model("isotonic"), {"reading": rng.normal(level, 0.1)})


def trajectory(rng: Generator, scale: float) -> Shape:
    """A smooth path through noisy fixes that keeps to a speed limit and out of discs.

    The vehicle runs at the limit for about half of the time, and grazes a disc every 100 steps.
    """
    steps = count(20_000, scale, least=200)
    time = lattice(steps)
    heading = 0.6 * smooth_field(rng, time, 400)
    speed = np.clip(1 + 0.2 * smooth_field(rng, time, 300), 0.4, 1)
    path = np.cumsum(speed * np.exp(1j * heading))
    grazed = np.arange(50, steps - 10, 100)
    centre = path[grazed] + 3j * rng.choice([-1, 1], grazed.size) * np.exp(1j * heading[grazed])
    position = np.column_stack([path.real, path.imag])
    data = {
        "fix": rng.normal(position, 0.5),
        "grazed": grazed,
        "centre": np.column_stack([centre.real, centre.imag]),
    }
    return Shape(model("trajectory"), data)


def shooting(rng: Generator, scale: float) -> Shape:
    """Multiple shooting of a forced Duffing oscillator, with a Runge-Kutta step between nodes.

    Only the position is read, and the velocity starts at its smoothed slope. The four coefficients
    occur in every equality.
    """
    nodes, h = count(100_000, scale, least=100), 0.1
    damping, stiffness, cubic, gain = 0.5, 1.0, 0.3, 1.0
    force = 0.7 * smooth_field(rng, lattice(nodes - 1), 60)

    def pull(x: float, v: float, u: float) -> float:
        return gain * u - damping * v - stiffness * x - cubic * x**3

    states = [(0.5, 0.0)]
    for u in force.tolist():
        x, v = states[-1]
        a1 = pull(x, v, u)
        a2 = pull(x + h / 2 * v, v + h / 2 * a1, u)
        a3 = pull(x + h / 2 * (v + h / 2 * a1), v + h / 2 * a2, u)
        a4 = pull(x + h * (v + h / 2 * a2), v + h * a3, u)
        states.append(
            (x + h * v + h * h / 6 * (a1 + a2 + a3), v + h / 6 * (a1 + 2 * a2 + 2 * a3 + a4))
        )
    position = np.array(states)[:, 0]
    reading = rng.normal(position, 0.05)
    v_start = np.convolve(np.gradient(reading, h), np.ones(7) / 7, mode="same")
    data = {"reading": reading, "force": force, "v_start": v_start, "h": np.array(h)}
    return Shape(model("shooting"), data)


def many_fits(rng: Generator, scale: float) -> Shape:
    """Independent fits of a peak on a floor, each to 16 readings, all from the same start."""
    fits = count(20_000, scale)
    place = np.linspace(-4, 4, 16)
    truth = rng.uniform([1, -1, 0.6, 0], [5, 1, 1.5, 1], (fits, 4))
    height, centre, width, floor = truth.T[..., None]
    curve = floor + height * np.exp(-0.5 * ((place - centre) / width) ** 2)
    return Shape(model("many_fits"), {"place": place, "reading": rng.normal(curve, 0.1)})


def with_huber_loss(shape: Shape, blocks: list[str]) -> Shape:
    """The shape with Huber's loss on the named blocks of residuals."""
    text = shape.model
    for line in (f'name = "{block}"\n' for block in blocks):
        text = text.replace(line, f'{line}loss = "huber"\nloss_scale = 2\n')
    return Shape(text, shape.data)


def bundle_huber(rng: Generator, scale: float) -> Shape:
    """Bundle adjustment in which 2% of the matches are off by some 20 pixels."""
    shape = bundle(rng, 0.4 * scale)
    pixel = shape.data["pixel"]
    pixel += rng.normal(0, 20, pixel.shape) * (rng.random((len(pixel), 1)) < 0.02)
    return with_huber_loss(shape, ["x", "y"])


def pose_graph_huber(rng: Generator, scale: float) -> Shape:
    """A pose graph in which 2% of the loop closures are off by 20 standard deviations."""
    shape = pose_graph(rng, 0.4 * scale)
    closures = shape.data["motion"][len(shape.data["pose_start"]) - 1 :]
    errors = rng.normal(0, [0.4, 0.4, 0.04], closures.shape)
    closures += errors * (rng.random((len(closures), 1)) < 0.02)
    return with_huber_loss(shape, ["forward", "sideways", "turn"])


def trajectory_slow(rng: Generator, scale: float) -> Shape:
    """The trajectory with a speed limit 10% below the true top speed, which mostly binds."""
    shape = trajectory(rng, 0.1 * scale)
    return Shape(shape.model.replace('<= 1"', '<= 0.81"'), shape.data)


SHAPES: dict[str, Callable[[Generator, float], Shape]] = {
    make.__name__: make
    for make in (
        *(bundle, bundle_huber, deblur, dense_fit, feeder_totals, grid3d, isotonic, many_fits),
        *(nmf, pde_coefficient, pose_graph, pose_graph_huber, power_grid, shooting),
        *(trajectory, trajectory_slow),
    )
}


def write(folder: Path, name: str, seed: int, scale: float) -> Path:
    """Write a shape's model file and data, and return the model file's path."""
    # Each shape has its own random stream, so that it is the same in any subset.
    shape = SHAPES[name](np.random.default_rng([seed, zlib.crc32(name.encode())]), scale)
    path = folder / f"{name}.toml"
    path.write_text(shape.model)
    with h5py.File(path.with_suffix(".h5"), "w") as file:
        file.update(shape.data)
    return path


def parse_choice(parser: argparse.ArgumentParser) -> argparse.Namespace:
    """Parse the command line, with the options that choose the shapes added to the parser's own."""
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the parameters' count")
    parser.add_argument(
        "--only", type=lambda text: text.split(","), default=list(SHAPES), metavar="NAME,..."
    )
    arguments = parser.parse_args()
    if not 0 < arguments.scale < math.inf or arguments.seed < 0:
        parser.error("the scale must be a positive number, and the seed not negative")
    if unknown := set(arguments.only) - set(SHAPES):
        parser.error(f"no shape is called {min(unknown)!r}; there are {', '.join(SHAPES)}")
    return arguments


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    arguments = parse_choice(parser)
    arguments.folder.mkdir(parents=True, exist_ok=True)
    for name in arguments.only:
        write(arguments.folder, name, arguments.seed, arguments.scale)


if __name__ == "__main__":
    main()
