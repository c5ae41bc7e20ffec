"""A task takes on the driver's settings of the arithmetic, unless they would kill it."""

import os
import platform

import loky
import numpy as np
import pytest

import mrqpso
from mrqpso.mapreduce.remote.mrqpso_node import drivers_arithmetic, safe_settings

OLD, NEW = ["sse4_2", "avx"], ["sse4_2", "avx", "avx2", "fma"]
SIMD = np.show_config(mode="dicts")["SIMD Extensions"]


@pytest.fixture(autouse=True)
def _node_without_settings(monkeypatch):
    for name in drivers_arithmetic()["settings"]:
        monkeypatch.delenv(name)


@pytest.mark.parametrize(
    ("kernel", "driver", "node", "is_taken"),
    [
        ("Haswell", [*NEW, "avx512f"], NEW, True),
        ("HASWELL", [], NEW, True),
        ("Haswell", NEW, OLD, False),
        ("Haswell", NEW, ["asimd"], False),
        ("Haswell", NEW, [], False),
        ("SkylakeX", NEW, NEW, False),
        ("Rare", OLD, NEW, True),
        ("Rare", NEW, OLD, False),
        ("Rare", [], NEW, False),
    ],
)
def test_a_kernel_is_forced_only_on_a_cpu_that_is_known_to_have_it(kernel, driver, node, is_taken):
    settings = {"OPENBLAS_CORETYPE": kernel, "MKL_CBWR": "AVX2"}
    taken = safe_settings({"settings": settings, "cpu": driver}, node)
    assert taken == (settings if is_taken else {"MKL_CBWR": "AVX2"})


def test_a_nodes_own_setting_stands(monkeypatch):
    monkeypatch.setenv("OPENBLAS_CORETYPE", "Nehalem")
    assert safe_settings({"settings": {"OPENBLAS_CORETYPE": "Haswell"}, "cpu": NEW}, NEW) == {}


def test_numpys_switches_are_taken_only_if_it_loads_with_them():
    optional = {"NPY_DISABLE_CPU_FEATURES": " ".join(SIMD.get("found", [])[-1:])}
    assert safe_settings({"settings": optional, "cpu": NEW}, NEW) == optional
    essential = {"NPY_DISABLE_CPU_FEATURES": SIMD["baseline"][0], "MKL_CBWR": "AVX2"}
    assert safe_settings({"settings": essential, "cpu": NEW}, NEW) == {"MKL_CBWR": "AVX2"}


@pytest.mark.slow
@pytest.mark.skipif((platform.system(), platform.machine()) != ("Linux", "x86_64"), reason="an x86 kernel")
def test_an_engines_task_runs_the_drivers_kernel_and_its_worker_is_left_alone(monkeypatch):
    def runs_nehalem(x):
        from threadpoolctl import threadpool_info

        return float({library.get("architecture") for library in threadpool_info()} == {"Nehalem"})

    with loky.ProcessPoolExecutor(1) as pool:
        assert pool.submit(os.getenv, "OPENBLAS_CORETYPE").result() is None
        monkeypatch.setenv("OPENBLAS_CORETYPE", "Nehalem")
        assert mrqpso.minimize(runs_nehalem, [(0, 1)], slots=2, max_evals=2, runner=pool).fun == 1
        assert pool.submit(os.getenv, "OPENBLAS_CORETYPE").result() is None
