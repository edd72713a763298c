"""Where work runs. No GPU is used: a second CPU device stands in for one."""

import os
import subprocess
import sys

import numpy as np
import pytest

from jaxdrw import DRW, InputError
from jaxdrw.cli.main import main
from jaxdrw.runtime import devices, programs, simd
from tests.conftest import ROOT

WITH_A_SECOND_DEVICE = """
import os
import jaxdrw, jax, numpy as np
jax.config.update("jax_num_cpu_devices", 2)
jax.config.update("jax_disable_most_optimizations", True)
second = jax.devices()[1]
jax.config.update("jax_default_device", second)
type(second).platform = property(lambda self: "gpu" if self.id else "cpu")
"""
PLACES = """
from jaxdrw.runtime import devices, programs
from jaxdrw.survey.batches import is_vectorised

jit, options = jax.jit, []
jax.jit = lambda f, compiler_options=None: options.append(bool(compiler_options)) or jit(f)
programs._accepted = lambda cpu: {"xla_cpu_multi_thread_eigen"}
for os.environ["JAXDRW_DEVICE"] in ("", "cpu", "gpu"):
    options.clear()
    kinds = (programs.program, programs.batch_program)
    found = [kind(lambda model, x: 2 * x)(jaxdrw.DRW(), np.ones(2)) for kind in kinds]
    arrays = [*found, devices.placed(np.ones(2))]
    print(*(one.device.platform for one in arrays), is_vectorised(), *options)
"""


THREADS = """
from jaxdrw.survey import workers
from jaxdrw.survey.job import Job
from jaxdrw.tasks.registry import registry

others = [Job.of(registry()[name]) for name in ("delay", "period")]
fits = [Job.of(registry()["fit"], *how) for how in ([], [jaxdrw.DHO()], [jaxdrw.DHO(), "nuts"])]
workers.cores = lambda: 8
for os.environ["JAXDRW_DEVICE"] in ("auto", "cpu", "gpu"):
    for job in (*fits, *others):
        with workers.start(job, None, None) as pool:
            print(pool.slots(), end=" ")
    print()
"""
# JAX compiles every operation, however small, for the device that it runs on.
STRAYS = """
import sys, tempfile
from jax._src import compiler

os.environ["JAXDRW_DEVICE"], devices, compile = "cpu", set(), compiler.compile_or_get_cached
compiler.compile_or_get_cached = lambda backend, code, where, *more, **named: (
    devices.update(one.platform for one in np.ravel(where))
    or compile(backend, code, where, *more, **named)
)
from tests.released import curves

class Own(jaxdrw.Kernel):
    parameters = (jaxdrw.Parameter("size", 0.1, amplitude=True), jaxdrw.Parameter("span", 50.0))
    def equation(self, values):
        return jaxdrw.Equation(-np.ones((1, 1)) / values["span"], [1], [1]).with_rms(values["size"])

lc = curves.quasar(bands="gr")
fit = jaxdrw.fit(lc, Own(), method="map")
with tempfile.TemporaryDirectory() as folder:
    fit.save(f"{folder}/fit.nc")
jaxdrw.fit_many([lc])
jaxdrw.find_flares(lc, simulations=1).plot()
jaxdrw.fit_lags(curves.echoed(), window=(-5, 10), method="map", plain=True)
objects = {f"q{number:02}": curves.quasar(number, "gr") for number in range(5)}
jaxdrw.fit_population(objects, curves.catalogue(5), chains=1, warmup=10, draws=10)
print(*devices)
"""


def printed(code, *words, **variables):
    command = [sys.executable, "-c", code, *words]
    environment = {name: text for name, text in os.environ.items() if name != "JAX_PLATFORMS"}
    done = subprocess.run(
        command, capture_output=True, text=True, check=False, env=environment | variables, cwd=ROOT
    )
    assert done.returncode == 0, done.stderr
    return [line.strip() for line in done.stdout.splitlines()]


def test_a_gpu_limits_the_threads_only_of_work_that_it_does():
    # MAPs of walks, MAPs and posteriors of oscillators, delays and periods.
    found = printed(WITH_A_SECOND_DEVICE + THREADS, JAX_PLATFORMS="cpu")
    assert found == [f"{9 if simd.is_on() else 2} 2 9 8 8", "9 9 9 8 8", "2 2 2 2 2"]


@pytest.mark.slow
def test_nothing_runs_on_the_gpu_when_the_cpu_is_chosen():
    assert printed(WITH_A_SECOND_DEVICE + STRAYS, JAX_PLATFORMS="cpu") == ["cpu"]


@pytest.mark.parametrize(
    ("words", "platforms"),
    [
        ("fit x", "cpu"),
        ("fit x --device gpu", "None"),
        ("survey x --out y", "None"),
        ("survey x --out y --device cpu", "cpu"),
    ],
)
def test_a_command_that_needs_no_gpu_does_not_let_jax_open_one(words, platforms):
    code = """if True:
        import os
        from jaxdrw.cli import main

        parser = main.build_parser()
        args = parser.parse_args()
        args.run = lambda args: print(os.environ.get("JAX_PLATFORMS"))
        parser.parse_args, main.build_parser = lambda _: args, lambda: parser
        main.main()
    """
    assert printed(code, *words.split()) == [platforms]


def test_one_object_goes_to_the_cpu_and_a_batch_to_the_gpu_unless_told_otherwise():
    # One object, a batch, an object's data; whether batches are vectorised; the CPU's options.
    assert printed(WITH_A_SECOND_DEVICE + PLACES, JAX_PLATFORMS="cpu") == [
        "cpu gpu cpu True True False",
        "cpu cpu cpu False True True",
        "gpu gpu gpu True False False",
    ]


def test_a_device_that_is_not_there_is_refused(monkeypatch, capsys):
    if devices.device(batch=True).platform != "cpu":
        pytest.skip("this machine has a GPU")
    assert main(["demo", "--device", "gpu"]) == 2
    assert "JAX sees none" in capsys.readouterr().err
    assert not os.environ.get("JAXDRW_DEVICE")
    monkeypatch.setenv("JAXDRW_DEVICE", "tpu")
    with pytest.raises(InputError, match="JAXDRW_DEVICE must be one of auto, cpu, gpu"):
        programs.program(lambda model, x: x)(DRW(), np.ones(1))
