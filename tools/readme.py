"""Write README.md from nbs/index.ipynb and its stored outputs: `make readme`."""

import re
from pathlib import Path

import nbformat
from nbconvert import MarkdownExporter
from traitlets.config import Config

ROOT = Path(__file__).parent.parent
RELATIVE_LINK = re.compile(r"\]\((?!\w+:|#)([^)]+)\)")


def render() -> dict[Path, bytes]:
    """The README and its pictures, by path."""
    notebook = nbformat.read(ROOT / "nbs" / "index.ipynb", as_version=4)
    notebook.metadata.language_info = {"name": "python"}
    notebook.cells = [cell for cell in notebook.cells if not cell.source.startswith("#| hide")]
    for output in (out for cell in notebook.cells for out in cell.get("outputs", [])):
        output.get("data", {}).pop("text/html", None)  # code hosts strip its styles
    naming = {"output_filename_template": "images/readme{extension}"}
    exporter = MarkdownExporter(config=Config(ExtractOutputPreprocessor=naming))
    text, resources = exporter.from_notebook_node(notebook)
    text = RELATIVE_LINK.sub(lambda link: f"](nbs/{link[1]})", text)
    text = re.sub(r"`([A-Z]+\.md)`", r"[\1](\1)", text)  # these files are not in the manual
    text = text.replace("![png]", "![The figure that the code above draws]")
    text = re.sub(r"\n{3,}", "\n\n", re.sub(r" +\n", "\n", text)).strip() + "\n"
    pictures = {ROOT / "nbs" / name: data for name, data in resources["outputs"].items()}
    return {ROOT / "README.md": text.encode(), **pictures}


if __name__ == "__main__":
    for path, content in render().items():
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content)
