"""Execute a notebook, and print what its cells wrote to standard error."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "docs"))
from renew import executed

if __name__ == "__main__":
    for cell in executed(sys.argv[1]).cells:
        for output in cell.get("outputs", []):
            if output.get("name") == "stderr":
                print(output.text)
