"""A cone on the cuda backend."""

from contextlib import suppress
from functools import cache
from itertools import product

import numpy as np
import pytest

import gpuproj as gp
from gpuproj.engines import choose
from gpuproj.solver.settings import Settings
from gpuproj.tomo.cone.job import Job
from gpuproj.tomo.cone.memory import Memory

from .. import emulator
from ..emulator import Launched
from ..emulator.devices import REAL, SMALL
from ..helpers import assert_close
from . import balls

pytestmark = pytest.mark.usefixtures("cupy")

TOLERANCES = {"f4": 1e-4, "f8": 1e-10}


def cone_of(views=5, detectors=(7, 9), size=(6, 5, 7), **options):
    """No two of its sides are alike, and its detector is off centre both ways."""
    lengths = {"source_distance": 14, "detector_distance": 5, "spacing": 1.3}
    centres = {"center": detectors[1] / 2 - 0.3, "center_row": detectors[0] / 2 - 0.9}
    angles = np.arange(views) * 2 * np.pi / views
    return gp.tomo.ConeBeam(angles, detectors, size, **(lengths | centres | options))


CONE = cone_of()
DATA = balls.chords(CONE, balls.scaled(3))
LARGE = cone_of(3, (37, 36), (35, 10, 11), spacing=0.7)  # several rows and slices to a thread
TALL = cone_of(3, (24, 8), (24, 6, 6), source_distance=40, spacing=1.1)
TALL_DATA = balls.chords(TALL, [(1, height, 0, 0.4, 2.4) for height in (-8, -3, 1, 7)])


def launches(machine, kernel):
    return [e for e in machine.events if isinstance(e, Launched) and e.name.startswith(kernel)]


@pytest.mark.parametrize("dtype", TOLERANCES)
@pytest.mark.parametrize(
    "cone",
    [
        CONE,
        cone_of(4, center=4),  # rays along the edges of pixels
        cone_of(detectors=(1, 9), size=(1, 5, 7), center_row=0.2),
        cone_of(detectors=(18, 6), size=(3, 4, 4), spacing=0.4),
        cone_of(detectors=(3, 4), size=(13, 6, 6), spacing=3.7),
        cone_of(center_row=-2),
        LARGE,
    ],
    ids=["plain", "edges", "one row", "fine", "coarse", "above the source", "full device"],
)
def test_the_products_are_the_matrix_and_its_transpose(cone, dtype):
    a, random = cone.matrix("f8"), np.random.default_rng(0)
    volume = random.normal(size=cone.size).astype(dtype)
    projected = cone.project(volume, backend="cuda")
    values = random.normal(size=projected.shape).astype(dtype)
    back = cone.backproject(values, backend="cuda")
    assert projected.dtype == back.dtype == dtype
    tolerance = {"f4": 1e-5, "f8": 1e-12}[dtype]
    assert_close(projected.ravel(), a @ volume.ravel(), tolerance)
    assert_close(back.ravel(), a.T @ values.ravel(), tolerance)


@pytest.mark.parametrize("dtype", TOLERANCES)
def test_both_products_have_the_same_entries(dtype):
    cone = cone_of(3, (3, 4), (3, 2, 3))
    (m, n), shape = cone.shape, (3, 3, 4)
    forward = cone.project(np.eye(n, dtype=dtype).reshape(n, *cone.size), backend="cuda")
    back = cone.backproject(np.eye(m, dtype=dtype).reshape(m, *shape), backend="cuda")
    assert_close(forward.reshape(n, m), back.reshape(m, n).T, 8 * np.finfo(dtype).eps)


@pytest.mark.parametrize("dtype", TOLERANCES)
def test_fbp_finds_a_ball(dtype):
    cone, ball = cone_of(24, (14, 16), (11, 12, 12), source_distance=40), [(1, 0.5, -1, 1, 4)]
    data = balls.chords(cone, ball).astype(dtype)
    volume = gp.tomo.fbp(data, cone, backend="cuda")
    assert balls.error(volume, balls.voxels(cone.size, ball)) < 0.2
    assert_close(volume, gp.tomo.fbp(data, cone, backend="numpy"), TOLERANCES[dtype])


OPTIONS = {
    "default": {},
    "sirt": {"method": "sirt", "sweeps": 3},
    "cav": {"method": "cav", "sweeps": 3},
    "bicav in a box": {"method": "bicav", "sweeps": 3, "upper": 0.5, "support": "circle"},
    "support": {"sweeps": 3, "upper": 0.5, "support": balls.voxels(CONE.size, balls.scaled(3))},
    "noise": {"noise": 0.02, "sweeps": 3},
    "flagging": {"noise": 0.1, "sweeps": 3, "flagging": True},
    "tv 1": {"tv": 1, "sweeps": 2},
    "tv auto": {"tv": "auto", "sweeps": 3},
}


@pytest.mark.parametrize("dtype", TOLERANCES)
@pytest.mark.parametrize("name", OPTIONS)
def test_reconstructions_are_those_of_numpy(name, dtype):
    found, expected = (
        gp.tomo.reconstruct(DATA, CONE, backend=backend, dtype=dtype, **OPTIONS[name])
        for backend in ("cuda", "numpy")
    )
    assert found.dtype == dtype
    assert_close(found, expected, TOLERANCES[dtype])


@pytest.mark.parametrize("dtype", TOLERANCES)
def test_an_object_taller_than_the_detector_on_a_full_device(dtype):
    data = balls.chords(LARGE, [(1, height, 0, 0.4, 4) for height in range(-15, 16, 5)])
    found, expected = (
        gp.tomo.reconstruct(data, LARGE, sweeps=1, backend=backend, dtype=dtype)
        for backend in ("cuda", "numpy")
    )
    assert_close(found, expected, TOLERANCES[dtype])


@pytest.mark.parametrize(
    "method", ["cav", "sirt", "landweber", gp.methods.cav(box="reflect")], ids=str
)
def test_a_batch_on_the_projectors_is_solved_as_on_the_matrix(machine, method):
    b = np.outer([1, 0.5], DATA.ravel())
    options = {"tol": 0, "max_sweeps": 3, "dtype": "f8"}
    found, expected = (
        gp.solve(gp.Problem.equalities(a, b, bounds=(0, 0.2)), method, backend=backend, **options).x
        for a, backend in ((CONE, "cuda"), (CONE.matrix("f8"), "numpy"))
    )
    assert launches(machine, "step_voxels")
    assert_close(found, expected, 1e-10)


@pytest.mark.parametrize(
    "call",
    [
        lambda data: CONE.project(CONE.backproject(data)),
        lambda data: gp.tomo.fbp(data, CONE),
        lambda data: gp.tomo.reconstruct(data, CONE, sweeps=1),
        lambda data: gp.tomo.reconstruct(data, CONE, "cav", sweeps=1, backend="cuda"),
    ],
    ids=["products", "fbp", "default", "cav"],
)
def test_input_on_the_device_is_worked_on_and_answered_there(cupy, machine, call):
    found = call(cupy.asarray(DATA))
    assert isinstance(found, cupy.ndarray) and launches(machine, "lay_frames")
    assert_close(found.get(), call(DATA), 1e-4)


IN_SLABS = {
    "fbp": {"method": "fbp"},
    "sart": {"sweeps": 2, "support": "circle"},
    "sirt": {"method": "sirt", "sweeps": 2},
    "tv 1": {"tv": 1, "sweeps": 2},
    "tv auto": {"tv": "auto", "sweeps": 2},
}


def tall(name, **options):
    return gp.tomo.reconstruct(
        TALL_DATA, TALL, backend="cuda", dtype="f8", **IN_SLABS[name], **options
    )


resident = cache(tall)
ROOM = 6000  # bytes, of which the volume alone needs 6,912


@pytest.mark.parametrize(
    ("name", "limit"),
    [*product(IN_SLABS, ["device"]), *product(["sart", "tv auto"], ["max_memory"])],
)
def test_slabs_give_the_resident_volume(machine, monkeypatch, name, limit):
    expected, options, cuts = resident(name), {}, []
    monkeypatch.setattr(Memory, "cut", noting(Memory.cut, cuts))
    if limit == "device":
        device = SMALL._replace(memory_bytes=machine.used_bytes + ROOM)
        monkeypatch.setattr(machine, "attributes", device)
    else:
        options["max_memory"] = ROOM
    assert_close(tall(name, **options), expected)
    assert cuts[0].slabs > 1


def noting(function, answers):
    def call(*arguments):
        answers.append(function(*arguments))
        return answers[-1]

    return call


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("name", "volumes"),
    [("fbp", 0.8), ("sart", 0.8), ("sirt", 4), ("tv 1", 9), ("tv auto", 4), ("tv auto", 20)],
)
def test_the_pool_stays_within_a_device_that_holds_so_many_volumes(machine, name, volumes):
    """No kernel runs, so the images mean nothing."""
    cone = cone_of(8, (96, 96), 96, source_distance=2000, spacing=1)
    data = balls.chords(cone, [(1, 0, 0, 0, 30)])
    with emulator.pooled():
        machine.peak_bytes = before = machine.used_bytes
        memory = before + int(volumes * 4 * 96**3)
        with machine.posing_as(SMALL._replace(memory_bytes=memory)):
            gp.tomo.reconstruct(data, cone, backend="cuda", **IN_SLABS[name])
    assert before < machine.peak_bytes <= memory


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_general_solver_fits_the_least_device_that_it_accepts(machine):
    def fits(volumes):
        memory = volumes * 4 * 48**3
        device = SMALL._replace(memory_bytes=machine.used_bytes + memory)
        pool.set_limit(pool.total_bytes() + memory)
        with machine.posing_as(device), suppress(gp.InputError):
            gp.tomo.reconstruct(data, cone, "cav", sweeps=4, backend="cuda")
            return True

    cone = cone_of(8, (48, 48), 48, source_distance=2000, spacing=1)
    data = balls.chords(cone, [(1, 0, 0, 0, 15)])
    with emulator.pooled() as pool:
        try:
            assert not fits(10) and any(map(fits, range(11, 30)))
        finally:
            pool.set_limit(0)


@pytest.mark.parametrize("gpu", REAL)
def test_auto_sends_a_large_cone_unless_its_slabs_would_crowd_the_bus(machine, monkeypatch, gpu):
    def chosen(side, max_memory=None):
        cone = cone_of(360, (side, side), side, source_distance=4 * side, spacing=1)
        job = Job.of(cone, (side, 360, side), Settings(max_memory=max_memory))
        return choose.resolve("auto", job.workload(cone._cone), threads=2)

    monkeypatch.setattr(choose, "_MARGIN", 1.5)
    with machine.posing_as(REAL[gpu]):
        assert chosen(16) == "cpu"
        assert chosen(512) == "cuda"
        assert chosen(512, max_memory="500MB") == "cpu"


@pytest.mark.parametrize("name", ["default", "cav", "tv 1", "tv auto"])
def test_replayed_sweeps_with_the_pool_on(machine, name):
    """The pool hands freed memory out again, so a graph that kept a stale address would show."""
    options = OPTIONS[name] | {"sweeps": 4, "dtype": "f8"}
    with emulator.pooled():
        found = gp.tomo.reconstruct(DATA, CONE, backend="cuda", **options)
    assert launches(machine, "lay_frames")[-1].is_replayed
    assert_close(found, gp.tomo.reconstruct(DATA, CONE, backend="numpy", **options))
