"""The looks of a bring-up's page."""

STYLE = """
:root { --ink: #1c2530; --faint: #5f6b78; --rule: #dde2e8; --wash: #f5f7f9 }
body { margin: 0; color: var(--ink); background: white; font: 15px/1.5 system-ui, sans-serif }
main { max-width: 960px; margin: auto; padding: 24px 20px 60px; overflow-wrap: anywhere }
h1 { margin: 0 0 16px; font-size: 28px }
h2 { margin: 36px 0 8px; font-size: 19px; border-bottom: 1px solid var(--rule) }
p, ul { margin: 8px 0 }
small, .remark { color: var(--faint); font-size: 13px }
.tiles { display: flex; flex-wrap: wrap; gap: 10px }
.tiles div { flex: 1 1 130px; padding: 10px 14px; border-radius: 8px; background: var(--wash) }
.tiles b { display: block; font-size: 22px }
table { border-collapse: collapse; margin: 8px 0; font-variant-numeric: tabular-nums }
th, td { padding: 3px 14px; text-align: right; border-bottom: 1px solid var(--rule) }
th { color: var(--faint); font-size: 13px; font-weight: 600 }
th:first-child, td:first-child, .words td, .words th { text-align: left }
details { border-bottom: 1px solid var(--rule) }
details details { margin-left: 20px }
details details:last-child { border: 0 }
summary { padding: 6px 0; cursor: pointer }
summary:hover { background: var(--wash) }
summary small { margin-left: 10px }
.values { columns: 380px; column-gap: 36px; margin-bottom: 14px; font-size: 13px }
.values div { display: grid; grid-template-columns: 1fr auto 52px; gap: 8px; break-inside: avoid }
.values div:nth-child(odd) { background: var(--wash) }
.good { --line: #0072b2; --fill: #e1f0f9 }
.fair { --line: #c98a00; --fill: #fdf1d3 }
.poor { --line: #c43e00; --fill: #fbdfd2 }
.unused, .out { --line: #9aa4af; --fill: white }
mark { padding: 1px 8px; border: 1px solid var(--line); border-radius: 6px;
       background: var(--fill); color: var(--ink); white-space: nowrap }
mark.out { border-style: dashed }
.legend { text-align: center; line-height: 2 }
.legend mark { margin: 0 3px }
svg { display: block; max-width: 100%; margin: 8px auto }
svg text { text-anchor: middle; font-size: 12px; fill: var(--faint) }
svg .start { text-anchor: start }
svg .end { text-anchor: end }
svg rect { fill: none; stroke: var(--rule) }
svg line { stroke: #9aa4af }
svg path { stroke-width: 4; stroke-linecap: round; opacity: 0.8 }
svg .key { stroke-width: 9 }
.edge line { stroke: var(--line); stroke-width: 4 }
.edge rect { fill: var(--fill); stroke: var(--line); stroke-width: 1.5 }
.edge.unused line, .edge.out line { stroke-width: 1.5 }
.node circle { fill: #2b3a4a }
.node text { fill: white }
.node.unused circle, .node.out circle { fill: white; stroke: var(--line); stroke-width: 1.5 }
.node.unused text, .node.out text { fill: var(--faint) }
g.out { stroke-dasharray: 4 3 }
g text { font-size: 10.5px }
g .headline { font-size: 13px; font-weight: 600 }
.edge:not(.unused, .out) .headline { fill: var(--ink) }
.stage0 { stroke: #777777 }
.stage1 { stroke: #e69f00 }
.stage2 { stroke: #0072b2 }
.stage3 { stroke: #009e73 }
.stage4 { stroke: #d55e00 }
.stage5 { stroke: #cc79a7 }
"""
