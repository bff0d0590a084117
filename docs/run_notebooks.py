"""Run the notebooks in place, leaving light static pictures and nothing of the machine."""

import base64
import io
import sys
import tempfile
from pathlib import Path

import nbclient
import nbformat
from PIL import Image

WIDGET = "application/vnd.jupyter.widget-view+json"


def lighter(png: str) -> str:
    picture, file = Image.open(io.BytesIO(base64.b64decode(png))).convert("RGB"), io.BytesIO()
    picture.quantize(128, Image.Quantize.MAXCOVERAGE, kmeans=3, dither=Image.Dither.NONE).save(
        file, "png", optimize=True
    )
    return base64.b64encode(file.getvalue()).decode()


for file in map(
    Path, sys.argv[1:] or sorted(Path(__file__).parent.parent.glob("notebooks/*.ipynb"))
):
    notebook = nbformat.read(file, 4)
    with tempfile.TemporaryDirectory() as scratch:
        nbclient.execute(notebook, cwd=scratch, record_timing=False, store_widget_state=False)
    notebook.metadata.language_info = {"name": "python"}
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = [
                out
                for out in cell.outputs
                if not out.get("text", "").startswith("\r")
                and out.get("text", "x").strip()
                and WIDGET not in out.get("data", {})
            ]
            for data in (out.get("data", {}) for out in cell.outputs):
                if "image/png" in data:
                    data.pop("text/html", None)  # the explorer's, which repeats the picture
                    data["image/png"] = lighter(data["image/png"])
    nbformat.write(notebook, file)
    print(f"ran {file.name}")
