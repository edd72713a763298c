"""Install each dependency at its lower bound into a new environment, and test what uses it."""

import subprocess
import sys
import tomllib
import venv
from pathlib import Path

TESTS = [
    "tests/results/test_storage.py",  # JAX, NumPyro, optax, tqdm, xarray, h5netcdf, h5py
    "tests/results/test_convergence.py",  # SciPy, ArviZ
    "tests/results/test_arviz_data.py",
    "tests/io/test_formats.py",  # pandas, pyarrow, astropy
    "tests/plot/test_figures.py::test_files_are_written_in_their_format",  # matplotlib
    "tests/survey/test_workers.py::test_the_command_takes_a_scheduler",  # Dask
    "tests/runtime/test_settings.py::test_where_compiled_programs_are_kept",  # platformdirs
]


def main(folder: str) -> None:
    project = tomllib.loads(Path("pyproject.toml").read_text("utf-8"))["project"]
    extras = (line for lines in project["optional-dependencies"].values() for line in lines)
    pins = [
        line.replace(">=", "==") for line in (*project["dependencies"], *extras) if ">=" in line
    ]
    venv.create(folder, clear=True, with_pip=True)
    python = Path(folder) / "bin" / "python"
    install = ["-m", "pip", "install", "--quiet", "--editable", ".", *pins, "pytest", "hypothesis"]
    # Old releases use what their own newer dependencies deprecate, which is not ours to fail on.
    test = ["-m", "pytest", "-W", "ignore::DeprecationWarning", *TESTS]
    for arguments in (install, test):
        subprocess.run([python, *arguments], check=True)


if __name__ == "__main__":
    main(sys.argv[1])
