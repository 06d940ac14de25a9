"""Execute a notebook, and print what its cells wrote to standard error."""

import sys

import nbformat
from nbclient import NotebookClient

if __name__ == "__main__":
    notebook = NotebookClient(nbformat.read(sys.argv[1], as_version=4), timeout=300).execute()
    for cell in notebook.cells:
        for output in cell.get("outputs", []):
            if output.get("name") == "stderr":
                print(output.text)
