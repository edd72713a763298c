import gc
import os
from contextlib import contextmanager
from pathlib import Path

import pytest
from hypothesis import settings

from jaxdrw.runtime.settings import jaxlib_generation  # before JAX starts, for jaxdrw's settings

ROOT = Path(__file__).parent.parent

# Workers and subprocesses share compiled programs here, and leave the user's own cache alone.
os.environ["JAX_COMPILATION_CACHE_DIR"] = os.environ.get(
    "JAXDRW_TEST_CACHE", str(ROOT / ".jax_cache")
)
os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0.3"
# jaxdrw's own programs ask for these emitters, which halve the compile time. So do the tests' own.
if jaxlib_generation() == (0, 10):
    flags = os.environ.get("XLA_FLAGS", "")
    os.environ["XLA_FLAGS"] = f"{flags} --xla_cpu_use_fusion_emitters=false"
os.environ["MPLBACKEND"] = "Agg"
os.environ["JAXDRW_OFFLINE"] = "1"

gc.set_threshold(100_000, 50, 100)  # tracing makes many objects that live long

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)  # and no fixture, which would come after those of the session
def pytest_runtest_setup(item):
    """Most tests compile for far longer than they run, so XLA's optimisations are turned off.

    They stay on in subprocesses, and in a module that is marked `optimised`.
    """
    import jax

    wanted = item.get_closest_marker("optimised")
    jax.config.update("jax_disable_most_optimizations", not wanted)


@pytest.fixture(scope="session")
def data():
    """The folder of real light curves."""
    folder = Path(os.environ.get("JAXDRW_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("no real light curves: set JAXDRW_DATA to their folder")
    return folder


@pytest.fixture
def compilations():
    """`with compilations() as seen:` lists what JAX compiles, or loads from its cache, inside."""
    from jax import monitoring

    @contextmanager
    def watch():
        seen = []

        def listen(event, _seconds, **details):
            if event.endswith("backend_compile_duration"):
                seen.append(details.get("fun_name", event))

        monitoring.register_event_duration_secs_listener(listen)
        try:
            yield seen
        finally:
            monitoring.unregister_event_duration_listener(listen)

    return watch
