"""A disk without locks, made by standing in for the C library's calls in a child process."""

import errno
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or not shutil.which("cc"), reason="needs LD_PRELOAD and a C compiler"
)

NO_LOCKS = """
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>

static int refuse(void) { errno = atoi(getenv("LOCK_ERRNO")); return -1; }
int flock(int file, int operation) { return refuse(); }
#define FCNTL(name) int name(int file, int command, ...) { \\
    va_list rest; va_start(rest, command); void *argument = va_arg(rest, void *); va_end(rest); \\
    if (command == F_SETLK || command == F_SETLKW || command == F_GETLK) return refuse(); \\
    return syscall(SYS_fcntl, file, command, argument); }
FCNTL(fcntl)
FCNTL(fcntl64)
"""
SURVEY = """
import dataclasses, os, sys, jaxdrw

def stopped():
    yield from [None] * 200
    raise KeyboardInterrupt

for code in sys.argv[2:]:
    os.environ["LOCK_ERRNO"], out = code, f"a #{code}?.parquet"
    try:
        jaxdrw.fit_many(stopped(), out=out, workers=1, batch_size=32)
    except KeyboardInterrupt:
        assert os.path.getsize(f"{out}.partial")
    print(len(jaxdrw.fit_many([None] * 200, out=out)), end=" ")
    dataclasses.replace(jaxdrw.load(sys.argv[1]), method="map").save("fit.nc")
    print(jaxdrw.load("fit.nc").seed, end=" ")
"""


def test_surveys_and_saved_fits_work_and_each_run_says_what_it_lacks(tmp_path):
    (work := tmp_path / "work").mkdir()
    library, saved = tmp_path / "no_locks.so", Path(__file__).parents[1] / "results/version_1.nc"
    build = ["cc", "-shared", "-fPIC", "-x", "c", "-", "-o", library]
    subprocess.run(build, input=NO_LOCKS, text=True, check=True)
    variables = {"LD_PRELOAD": str(library), "LOCK_ERRNO": str(errno.ENOLCK)}
    done = subprocess.run(
        [sys.executable, "-c", SURVEY, saved, str(errno.ENOLCK), str(errno.ENOSYS)],
        env=os.environ | variables | {"PYTHONPATH": str(Path(__file__).parents[2])},
        cwd=work,
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.stdout == "200 3 200 3 ", done.stderr
    assert done.stderr.count("has no file locks") == 4
    assert sorted(path.suffix for path in work.iterdir()) == [".nc", ".parquet", ".parquet"]
