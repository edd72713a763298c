"""Which path batches take, and what `--version` says of it."""

from functools import cache

import jax
import pytest

from jaxdrw.cli.main import main
from jaxdrw.errors import JaxdrwWarning
from jaxdrw.options import LANES_VARIABLE
from jaxdrw.runtime import simd

needs_library = pytest.mark.skipif(not simd.LIBRARY.exists(), reason="the kernel was not built")


@pytest.fixture
def version(monkeypatch, capsys):
    """The second line of `--version`, as a new process would give it."""
    monkeypatch.delenv(LANES_VARIABLE, raising=False)
    for name in ("_library", "_is_registered"):
        monkeypatch.setattr(simd, name, cache(getattr(simd, name).__wrapped__))

    def printed():
        with pytest.raises(SystemExit, match="0"):
            main(["--version"])
        return capsys.readouterr().out.splitlines()[1]

    return printed


@needs_library
def test_the_variable_narrows_the_kernel_or_turns_it_off(version, monkeypatch):
    assert "use the C++ kernel" in version()
    monkeypatch.setenv(LANES_VARIABLE, "baseline")
    assert "2 at a time" in version()
    monkeypatch.setenv(LANES_VARIABLE, "off")
    assert f"lax.scan, since {LANES_VARIABLE}" in version() and not simd.is_on()


@pytest.mark.parametrize(("contents", "cause"), [(None, "was not built"), (b"junk", "not load")])
def test_a_missing_or_damaged_library_leaves_the_scans(
    contents, cause, version, monkeypatch, tmp_path
):
    monkeypatch.setattr(simd, "LIBRARY", tmp_path / "library.so")
    if contents:
        simd.LIBRARY.write_bytes(contents)
    assert "lax.scan" in (line := version()) and cause in line and not simd.is_on()


@needs_library
def test_a_jax_that_refuses_the_kernel_gets_the_scans_and_a_warning(version, monkeypatch):
    def refuse(*_):
        raise jax.errors.JaxRuntimeError("the API's version is incompatible")

    monkeypatch.setattr(jax.ffi, "register_ffi_target", refuse)
    with pytest.warns(JaxdrwWarning, match="no-build-isolation"):
        assert not simd.is_on()
