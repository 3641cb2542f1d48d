"""Execute the notebooks with this interpreter. An error, or any text on stderr, is a failure."""

import argparse
import base64
import io
import os
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import nbformat
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError
from PIL import Image

FOLDER = Path(__file__).resolve().parent
CELL_SECONDS = 600


def outputs(notebook: nbformat.NotebookNode) -> Iterator[nbformat.NotebookNode]:
    return (output for cell in notebook.cells for output in cell.get("outputs", []))


def execute(notebook: nbformat.NotebookNode, scratch: Path) -> list[str]:
    """Run all cells in place, and return what went wrong."""
    # With no folders to search, the only kernel left is that of the running interpreter.
    kernel = AsyncKernelManager(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
    if os.name == "posix":
        kernel.transport, kernel.ip = "ipc", str(scratch / "kernel")
    client = NotebookClient(
        notebook, kernel, timeout=CELL_SECONDS, record_timing=False, coalesce_streams=True
    )
    # A backend chosen for scripts, such as Agg, would leave the figures out.
    environment = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    environment["TQDM_DISABLE"] = "1"
    try:
        client.execute(cwd=FOLDER, env=environment, cleanup_kc=True)
    except CellExecutionError as error:
        return [str(error)]
    return [output.text for output in outputs(notebook) if output.get("name") == "stderr"]


def shrink_figures(notebook: nbformat.NotebookNode) -> None:
    """A palette takes a third of the space of full colour."""
    for output in outputs(notebook):
        if "image/png" in output.get("data", {}):
            image = Image.open(io.BytesIO(base64.b64decode(output.data["image/png"])))
            buffer = io.BytesIO()
            image.convert("RGB").quantize(128).save(buffer, "png", optimize=True)
            output.data["image/png"] = base64.b64encode(buffer.getvalue()).decode()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="*", type=Path, help="default: all notebooks")
    parser.add_argument("--save", action="store_true", help="store the outputs of those that pass")
    arguments = parser.parse_args()
    # The notice that matplotlib prints while it builds its font cache must not reach a cell.
    import matplotlib.font_manager  # noqa: F401

    failed = False
    for path in arguments.paths or sorted(FOLDER.glob("*.ipynb")):
        notebook, start = nbformat.read(path, as_version=4), time.perf_counter()
        with tempfile.TemporaryDirectory() as scratch:
            problems = execute(notebook, Path(scratch))
        verdict = "FAILED" if problems else "ok"
        print(f"{path.name:40} {time.perf_counter() - start:5.1f} s  {verdict}", flush=True)
        for problem in problems:
            print(problem, file=sys.stderr)
        if arguments.save and not problems:
            shrink_figures(notebook)
            nbformat.write(notebook, path)
        failed |= bool(problems)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
