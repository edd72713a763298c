"""The process-wide settings. Each needs a fresh interpreter."""

import os
import subprocess
import sys

import jax
import pytest

import jaxdrw
from jaxdrw.runtime import settings
from tests.cases import TRUTH
from tests.survey_cases import curve

OPTIONS, LIMIT = "--xla_backend_extra_options", "xla_cpu_small_while_loop_byte_threshold"
needs_the_flag = pytest.mark.skipif(
    not settings._needs_small_loop_flag(), reason="this jaxlib compiles small loops unasked"
)


@pytest.fixture
def python(tmp_path):
    """Runs code with none of our settings inherited, and with `tmp_path` for a home."""

    def run(code, **variables):
        clean = {k: v for k, v in os.environ.items() if not k.startswith(("JAX", "XLA"))}
        home = {"HOME": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path / "cache")}
        command, environment = [sys.executable, "-c", code], clean | home | variables
        return subprocess.run(command, env=environment, capture_output=True, text=True, check=True)

    return run


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("", f"{OPTIONS}={LIMIT}=1000000"),
        ("--other=1", f"--other=1 {OPTIONS}={LIMIT}=1000000"),
        (f"{OPTIONS}=a=1 --other", f"{OPTIONS}={LIMIT}=1000000,a=1 --other"),
        (f'{OPTIONS}="a=1"', f'{OPTIONS}="{LIMIT}=1000000,a=1"'),
        (f"{OPTIONS}={LIMIT}=5", f"{OPTIONS}={LIMIT}=5"),
    ],
)
def test_the_users_own_flags_are_kept(before, after):
    assert settings.with_small_loops(before) == after


@pytest.mark.parametrize("imports", ["jaxdrw, jax", "jax, jaxdrw"])
def test_either_order_of_imports_sets_everything_in_silence(python, imports):
    done = python(
        f"import os, {imports}; print(jax.numpy.ones(1).dtype, jax.device_count());"
        "print(os.environ['XLA_FLAGS'])",
        XLA_FLAGS="--xla_force_host_platform_device_count=3",
    )
    assert done.stdout.startswith("float64 3\n")
    assert (LIMIT in done.stdout) == settings._needs_small_loop_flag()
    assert done.stderr == ""


@needs_the_flag
def test_a_late_import_warns_once_at_the_users_line(python):
    done = python("import jax; jax.numpy.ones(1)\nimport jaxdrw\nimport jaxdrw.statespace")
    assert done.stderr.count("too late") == 1
    assert done.stderr.startswith("<string>:2")


@needs_the_flag
def test_the_opt_out_leaves_the_flags_alone_and_says_nothing(python):
    code = "import os, jax; jax.numpy.ones(1); import jaxdrw; print(os.environ.get('XLA_FLAGS'))"
    done = python(code, JAXDRW_NO_XLA_FLAGS="1")
    assert (done.stdout, done.stderr) == ("None\n", "")


@pytest.mark.parametrize("choice", ["default", "opt out", "own folder", "unwritable"])
def test_where_compiled_programs_are_kept(python, tmp_path, choice):
    (tmp_path / "file").touch()
    variables = {
        "opt out": {"JAXDRW_NO_CACHE": "1"},
        "own folder": {"JAX_COMPILATION_CACHE_DIR": str(tmp_path / "own")},
        "unwritable": dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(tmp_path / "file")),
    }
    python(
        "import jaxdrw, jax; jax.numpy.ones(1); jaxdrw.runtime.settings.use_compilation_cache();"
        "jax.config.update('jax_persistent_cache_min_compile_time_secs', 0); jax.numpy.ones(2)",
        **variables.get(choice, {}),
    )
    folders = {path.parent.name for path in tmp_path.rglob("*-cache")}
    assert folders == {"default": {"compiled"}, "own folder": {"own"}}.get(choice, set())


CACHED = (
    "import jaxdrw, jax; jaxdrw.runtime.settings.use_compilation_cache();"
    "jax.config.update('jax_persistent_cache_min_compile_time_secs', 0); jax.numpy.ones({})"
)


def test_a_truncated_program_is_compiled_again_in_silence_and_the_cache_is_bounded(
    python, tmp_path
):
    python(CACHED.format(2))
    entry = next(tmp_path.rglob("*broadcast*-cache"))
    entry.write_bytes(stump := entry.read_bytes()[:100])
    assert python(CACHED.format(2)).stderr == ""
    assert len(entry.read_bytes()) > len(stump)
    python(CACHED.format(3), JAXDRW_CACHE_MB="0")
    assert not entry.exists()


def test_a_bad_cache_limit_is_named(monkeypatch):
    monkeypatch.setenv("JAXDRW_CACHE_MB", "1GB")
    with pytest.raises(jaxdrw.InputError, match="JAXDRW_CACHE_MB"):
        settings._cache_limit()


@needs_the_flag
@pytest.mark.parametrize(
    ("steps", "slow"),
    [
        ("{overwrite}; {check}; {start}", False),
        ("{start}; {overwrite}", False),
        ("{overwrite}; {start}", True),
    ],
)
def test_overwritten_flags_are_mended_or_else_reported_once(python, steps, slow):
    check = "jaxdrw.runtime.settings.check_runtime()"
    overwrite = "os.environ['XLA_FLAGS'] = '--xla_force_host_platform_device_count=1'"
    steps = steps.format(overwrite=overwrite, check=check, start="jax.numpy.ones(1)")
    done = python(
        f"import os, jaxdrw, jax; {steps}\n{check}\n{check}\n"
        "print(jaxdrw.runtime.settings._loops_are_slow(), os.environ['XLA_FLAGS'])"
    )
    assert done.stdout.startswith(f"{slow} --xla_force_host")
    assert done.stderr.count("was overwritten") == slow
    assert not (slow and LIMIT in done.stdout)  # or slow programs would be cached as fast ones


@pytest.mark.parametrize("entry", ["fit", "fit_many", "log_likelihood", "predict"])
def test_32_bit_floats_are_named(entry):
    lc, params = curve(0), TRUTH
    arguments = {"fit": [lc], "fit_many": [[lc]], "predict": [params, lc, [58000.0]]}
    with jax.enable_x64(False), pytest.raises(RuntimeError, match="64-bit floats were turned off"):
        getattr(jaxdrw, entry)(*arguments.get(entry, [params, lc]))


FORKS = """
import multiprocessing, jax, jaxdrw
lc = jaxdrw.LightCurve([1.0, 2, 3, 4], [20.0, 20.1, 20.2, 20], [0.1] * 4)
jaxdrw.fit, jaxdrw.fit_many, jaxdrw.DRW(priors="quasar")

def compute():
    jaxdrw.runtime.settings.check_runtime()
    return float(jax.numpy.ones(2).sum())

def in_a_fork(function, *arguments):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        try:
            print(pool.apply_async(function, arguments).get(60))
        except RuntimeError as error:
            print(error)

in_a_fork(compute)
compute()
in_a_fork(jaxdrw.fit, lc)
in_a_fork(jaxdrw.fit_many, [lc])
in_a_fork(len, lc)
print(compute())
"""


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
def test_a_fork_is_refused_only_where_it_would_hang(python):
    before, *refusals, harmless, parent = python(FORKS).stdout.splitlines()
    assert (before, harmless, parent) == ("2.0", "4", "2.0")
    assert ["fit_many" in line and "spawn" in line for line in refusals] == [True, True]
