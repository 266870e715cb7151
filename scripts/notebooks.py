"""``python -m scripts.notebooks [FILE ...]`` runs the notebooks, and stores them with outputs."""

import base64
import io
import os
import sys
import tempfile
from pathlib import Path

import nbclient
import nbformat
from PIL import Image

from scripts import ROOT

NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))
KERNEL = {"display_name": "Python 3", "language": "python", "name": "python3"}


def executed(path: Path) -> nbformat.NotebookNode:
    """The notebook, run on this checkout, without anything that tells one run from another."""
    notebook = nbformat.read(path, as_version=4)
    # Plots are shown only by the kernel's own back end.
    env = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    env["PYTHONPATH"] = os.pathsep.join(filter(None, [str(ROOT), env.get("PYTHONPATH")]))
    with tempfile.TemporaryDirectory() as folder:
        client = nbclient.NotebookClient(notebook, timeout=300, coalesce_streams=True)
        client.execute(cwd=folder, env=env)
    notebook.metadata = {"kernelspec": KERNEL, "language_info": {"name": "python"}}
    for number, cell in enumerate(notebook.cells):
        cell.id, cell.metadata = f"cell-{number}", {}
        if cell.cell_type == "code":
            cell.outputs = [output for output in cell.outputs if not is_chatter(output)]
    return notebook


def is_chatter(output: nbformat.NotebookNode) -> bool:
    """Progress bars and other libraries' notices. A doubt about a model must not be hidden."""
    return output.get("name") == "stderr" and "SymdemogWarning" not in output.text


def shrunk(png: str) -> str:
    """The picture with a palette and no metadata, at about a third of the size."""
    picture, buffer = Image.open(io.BytesIO(base64.b64decode(png))), io.BytesIO()
    picture.convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE).save(
        buffer, "png", optimize=True
    )
    return base64.b64encode(buffer.getvalue()).decode()


def refresh(path: Path) -> None:
    notebook = executed(path)
    for cell in notebook.cells:
        for output in cell.get("outputs", []):
            if "image/png" in output.get("data", {}):
                output.data["image/png"] = shrunk(output.data["image/png"])
    path.write_text(nbformat.writes(notebook) + "\n", encoding="utf-8", newline="\n")
    print(f"Wrote {path.name}")


if __name__ == "__main__":
    for name in sys.argv[1:] or NOTEBOOKS:
        refresh(Path(name))
