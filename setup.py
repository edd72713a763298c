"""Builds the kernel for batches of walks. With no C++ compiler, the install goes on without it."""

from importlib.util import find_spec
from pathlib import Path

from setuptools import Extension, setup

SOURCE = Path("jaxdrw/statespace/kernel")
jaxlib = find_spec("jaxlib")  # it has XLA's headers

setup(
    ext_modules=[
        Extension(
            "jaxdrw.statespace.kernel.library",
            sources=[str(SOURCE / "library.cc")],
            depends=sorted(map(str, SOURCE.glob("*.h"))),
            include_dirs=[str(Path(jaxlib.origin).parent / "include")] if jaxlib else [],
            extra_compile_args=["-std=c++17", "-O2", "-g0", "-fvisibility=hidden", "-w"],
            language="c++",
            optional=True,
        )
    ]
)
