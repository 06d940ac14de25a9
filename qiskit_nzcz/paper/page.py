"""One self-contained HTML page of the paper's experiments."""

import base64
from collections.abc import Sequence
from html import escape

from qiskit_nzcz.paper.claims import Claim, Section
from qiskit_nzcz.plotting.style import png

_VERDICTS = {True: ("yes", "Agrees"), False: ("no", "Differs"), None: ("open", "Input unpublished")}
_HEAD = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>The Net-Zero paper, simulated</title>
<style>
body { font: 16px/1.45 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem;
       color: #222; background: #fff; }
table { border-collapse: collapse; width: 100%; table-layout: fixed; margin-bottom: 1rem; }
th, td { text-align: left; vertical-align: top; padding: .4rem .6rem;
         border-bottom: 1px solid #ddd; }
th:last-child { width: 7rem; }
small { display: block; color: #555; }
img { display: block; max-width: 100%; margin: 1rem auto; }
.yes { color: #06663f; } .no { color: #b23c00; font-weight: bold; } .open { color: #555; }
</style>
<h1>The Net-Zero paper, simulated</h1>
<p>The claims are those of M. A. Rol et al., arXiv:1903.02492. Every figure is simulated by
qiskit_nzcz on the pair qH-qM of the preset starmon3. Nothing here was measured. The flux lines are
illustrative, and the dephasing rate against flux is an assumption.</p>
"""


def _row(claim: Claim) -> str:
    style, verdict = _VERDICTS[claim.agrees]
    return (
        f"<tr><td>{escape(claim.paper)}<td>{escape(claim.ours)}<small>{escape(claim.remark)}"
        f'</small><td class="{style}">{verdict}'
    )


def paper_page(sections: Sequence[Section]) -> str:
    """Return the page, with its figures inside it."""
    parts = [_HEAD]
    for section in sections:
        parts += [f"<h2>{escape(section.title)}</h2>", "<table>"]
        parts += ["<tr><th>The paper<th>Simulated here<th>Verdict", *map(_row, section.claims)]
        parts.append("</table>")
        for name, result in section.results.items():
            data = base64.b64encode(png(result.draw())).decode()
            parts.append(f'<img alt="{escape(name)}" src="data:image/png;base64,{data}">')
    return "\n".join(parts) + "\n</html>\n"
