"""Renew what the manual stores: the tutorials' outputs, the figures and the device's keys.

tox -e renew                         all of it
python docs/renew.py NOTEBOOK ...    only some tutorials
"""

import base64
import io
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from PIL import Image

DOCS = Path(__file__).parent


def executed(path):
    """Return a notebook that has been run in an empty folder."""
    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as folder:
        client = NotebookClient(notebook, timeout=600, record_timing=False, coalesce_streams=True)
        return client.execute(cwd=folder)


def small(png):
    """Return a figure with a palette, which takes a third of the space."""
    picture = Image.open(io.BytesIO(png)).convert("RGB")
    picture = picture.quantize(96, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE)
    picture.save(buffer := io.BytesIO(), format="png", optimize=True)
    return buffer.getvalue()


def renew_tutorial(path):
    """Store a notebook's results, but not its progress, which depends on the cache and clock."""
    notebook = executed(path)
    notebook.metadata["language_info"] = {"name": "python"}
    for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
        cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
        for output in (output for output in cell.outputs if "image/png" in output.get("data", {})):
            png = small(base64.b64decode(output.data["image/png"]))
            output.data = {"image/png": base64.b64encode(png).decode()}
    nbformat.write(notebook, path)


def renew_pages():
    from reference import with_device_keys

    import qiskit_nzcz as nz
    from qiskit_nzcz.cli.device_report import draw_frequencies
    from qiskit_nzcz.plotting.style import png

    device, pair = nz.load_device("starmon3"), ("qH", "qM")
    figures = {
        "pulses": nz.compile_circuit(nz.load_circuit("bell"), device),
        "chevron": nz.experiments.chevron(device, pair),
        "offsets": nz.experiments.offset_scan(device, pair),
        "history": nz.experiments.history_dependence(device, pair),
        "fringe": nz.experiments.fringe(device, pair),
    }
    for name, result in figures.items():
        (DOCS / "figures" / f"{name}.png").write_bytes(small(png(result.draw())))
    plan = draw_frequencies(nz.load_device("eth17"))
    (DOCS / "figures" / "plan.png").write_bytes(small(png(plan)))
    page = DOCS / "device.md"
    page.write_text(with_device_keys(page.read_text(encoding="utf-8")), encoding="utf-8")


if __name__ == "__main__":
    if not sys.argv[1:]:
        renew_pages()
    for tutorial in sys.argv[1:] or sorted(DOCS.parent.glob("tutorials/*.ipynb")):
        print(Path(tutorial).name, flush=True)
        renew_tutorial(tutorial)
