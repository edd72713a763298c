"""Execute the notebooks, each in a fresh kernel and an empty folder. Any error fails the run."""

import argparse
import os
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import nbformat
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError
from traitlets.config import Config

HERE = Path(__file__).resolve().parent


def execute(path):
    notebook = nbformat.read(path, as_version=4)
    with TemporaryDirectory() as folder:
        # Where it can, the kernel listens on a file in this private folder, and not on a port.
        sockets = {"transport": "ipc", "ip": f"{folder}/kernel"} if os.name == "posix" else {}
        client = NotebookClient(
            notebook,
            kernel_name="python3",
            timeout=1200,
            record_timing=False,
            coalesce_streams=True,
            config=Config({"KernelManager": sockets}),
        )
        client.execute(cwd=folder)
    for cell in notebook.cells:
        if cell.cell_type == "code":  # a progress bar redraws itself with carriage returns
            cell.outputs = [out for out in map(without_bars, cell.outputs) if out.get("text") != ""]
    return notebook


def without_bars(output):
    if output.output_type == "stream":
        lines = (line.rpartition("\r")[2] for line in output.text.split("\n"))
        output.text = "".join(f"{line}\n" for line in lines if line.strip())
    return output


def runs(path, *, write):
    start = time.perf_counter()
    try:
        notebook = execute(path)
    except CellExecutionError as error:
        print(f"{path.name}: FAILED\n{error}", file=sys.stderr, flush=True)
        return False
    if write:
        nbformat.write(notebook, path)
    print(f"{path.name}: {time.perf_counter() - start:.0f} s", flush=True)
    return True


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("notebooks", nargs="*", type=Path, help="default: all of them")
    parser.add_argument("--write", action="store_true", help="save the outputs in the notebooks")
    args = parser.parse_args()
    data = Path(os.environ.get("JAXDRW_DATA", HERE.parent.parent / "shared" / "data"))
    os.environ["JAXDRW_DATA"] = str(data.resolve())
    os.environ["JAXDRW_OFFLINE"] = "1"  # a publisher's server must not decide whether a run passes
    os.environ.pop("MPLBACKEND", None)  # so that figures land in the notebook
    os.environ["PYTHONWARNINGS"] = "ignore:IProgress not found"  # tqdm's, on NumPyro's import
    # Saved outputs include timings, so notebooks that are to be written run one at a time.
    with ProcessPoolExecutor(1 if args.write else 2) as pool:
        paths = args.notebooks or sorted(HERE.glob("*.ipynb"))
        passed = list(pool.map(partial(runs, write=args.write), paths))
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
