export const STYLE = `
* { box-sizing: border-box; print-color-adjust: exact }
body { max-width: 68rem; margin: 0 auto; padding: 2rem 1.5rem; background: #fff; color: #1a1d23; font: 15px/1.45 system-ui, sans-serif; overflow-wrap: anywhere }
h1 { margin: 0; font-size: 1.9em }
h2 { margin: 1.8em 0 .5em; padding-bottom: .25em; border-bottom: 2px solid #1a1d23; font-size: 1.3em }
h3 { margin: 1.5em 0 .4em; font-size: 1.05em }
h2, h3, .verdict { break-after: avoid }
p { margin: .5em 0; max-width: 52em }
a { color: #1d4ed8 }
nav ol { columns: 2 18em; padding-left: 1.5em }
nav a, .holding a, .holding b, .holding .badge { margin-right: .6em }
nav li { break-inside: avoid }
code, svg text { font-family: ui-monospace, "DejaVu Sans Mono", Menlo, Consolas, monospace }
code { font-size: .92em }
small, .soft { color: #565e6c }
small { display: block; font-size: .9em }
.open { --fill: #fde8e4; --edge: #b42318 }
.round { --fill: #fde8e4; --edge: #b42318 }
.badge.round { background: var(--edge); color: #fff }
.gap { color: #b42318 }
.network, .certificate, .unknown { --fill: #fdf0d3; --edge: #8a5a00 }
.known { --fill: #e3edfd; --edge: #1d4ed8 }
.rights { --fill: #e1f4e7; --edge: #16693a }
.closed, .unused { --fill: #eceef1; --edge: #4a5160 }
.host, .backend { --fill: #fff; --edge: #1a1d23 }
.badge { display: inline-block; padding: 0 .5em; border: 1px solid var(--edge); border-radius: .3em; background: var(--fill); color: var(--edge); font-size: .9em; font-weight: 600; white-space: nowrap }
.verdict { max-width: none; padding: .6em .9em; border-left: 4px solid var(--edge); background: var(--fill) }
.verdict h2 { margin: 0; border: 0 }
.verdict ul { margin: .3em 0; padding-left: 1.2em }
.holding { padding: .3em 0; border-bottom: 1px solid #d9dde3; font-size: .92em }
.holding h3, .holding p { max-width: none; margin: .15em 0 }
.holding .soft { break-after: avoid }
.holding a { display: inline-block; color: inherit; text-decoration-color: #b9c0cb }
caption { padding: 1em 0 .3em; font-weight: 600; text-align: left }
.legend { display: grid; grid-template-columns: max-content max-content 1fr; gap: .3em 1em; margin: 1em 0; break-inside: avoid }
.legend .count { text-align: right }
figure { margin: 1em 0; overflow-x: auto; break-inside: avoid }
svg { display: block; width: 100%; min-width: 44rem }
svg rect { fill: var(--fill); stroke: var(--edge) }
svg path { fill: none; stroke: #8a92a0 }
svg text { fill: #1a1d23; font-size: 13px }
svg .small { font-size: 10.5px }
svg .head, svg .level { font-family: system-ui, sans-serif; font-size: 12px; font-weight: 600 }
svg .level { fill: var(--edge); text-anchor: end }
table { width: 100%; border-collapse: collapse; font-size: .92em }
table.routes, table.even { table-layout: fixed }
th, td { padding: .4em .8em .4em 0; border-bottom: 1px solid #d9dde3; text-align: left; vertical-align: top }
th { color: #565e6c; border-color: #8a92a0 }
th.site { padding-top: 1.4em; border: 0; color: inherit; font-size: 1.15em }
td p { margin: .15em 0 }
tr { break-inside: avoid }
tr:target { background: #fff9db }
.routes .number { width: 3em }
.routes .needs { width: 50% }
@media screen and (max-width: 40rem) {
  body { padding: 1rem }
  figure, colgroup, tr.names { display: none }
  table, thead, tbody, tr, th, td, caption { display: block }
  tr { padding: .4em 0; border-bottom: 1px solid #d9dde3 }
  td { padding: .1em 0; border: 0 }
  td[data-name]::before { content: attr(data-name) ": "; color: #565e6c }
  td[data-name] > * { display: inline; margin-right: .5em }
  .routes td:first-child { float: left; margin-right: .6em }
  .legend { grid-template-columns: max-content 1fr }
  .legend .count { text-align: left }
  .legend .soft { grid-column: span 2 }
}
@page { margin: 15mm; @bottom-right { content: "Page " counter(page) " of " counter(pages); font: 8pt system-ui, sans-serif } }
@media print {
  body { max-width: none; padding: 0; font-size: 9.5pt }
  nav a { color: inherit; text-decoration: none }
  svg { min-width: 0 }
  figure { overflow: visible }
}
`;
