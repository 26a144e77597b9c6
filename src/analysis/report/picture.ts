// Hosts, routes and backends in three columns. A large table makes several pictures, each of which fits on a sheet.
import { groupBy } from "../../base/memo.ts";
import { type Html, template } from "../../http/page.ts";
import { counted, type Level, LEVELS } from "./plain-words.ts";
import type { RouteView } from "./routes-view.ts";

/** Past this many on a host, routes that are alike share a box. */
const MAX_SINGLE_ROUTES = 12;
const MAX_ROWS = 24;
/** More of one route's backends share a box. */
const MAX_BACKENDS = 3;
const [PITCH, HEIGHT, TOP] = [32, 26, 24];
const COLUMNS = { host: { x: 1, width: 200 }, route: { x: 246, width: 390 }, backend: { x: 700, width: 239 } };
/** The width of one character of the monospaced font, at its two sizes here. */
const CHARACTER_WIDTH = { normal: 7.9, small: 6.4 };

interface Row {
  readonly host: string;
  readonly level: Level;
  readonly text: string;
  readonly backends: readonly string[];
  /** Where its first route is on the page. */
  readonly anchor: string;
}

interface Box {
  readonly x: number;
  readonly y: number;
  readonly width: number;
  readonly kind: string;
  readonly title: string;
  /** One line, or two in smaller type. */
  readonly lines: readonly string[];
  readonly label: string;
  readonly anchor: string;
}

function rowsOf(all: readonly RouteView[]): Row[] {
  const isGrouped = all.length > MAX_SINGLE_ROUTES;
  const groups = groupBy(all, (route) => (isGrouped ? JSON.stringify([route.backends, route.level]) : route));
  const rows = [...groups.values()].map((routes): Row => {
    const { host, level, methods, path, backends, number } = routes[0]!;
    return {
      host,
      level,
      text: routes.length > 1 ? `${counted(routes.length, "route")} like ${path}` : `${methods} ${path}`.trimStart(),
      backends: backends.length > MAX_BACKENDS ? [`${backends.length} backends: ${backends.join(" ")}`] : backends,
      anchor: `route-${number}`,
    };
  });
  // Side by side, the lines to one backend cross no others.
  const order = [...new Set(rows.map(({ backends }) => backends.join()))];
  const place = new Map(order.map((key, at) => [key, at]));
  return isGrouped ? rows.sort((a, b) => place.get(a.backends.join())! - place.get(b.backends.join())!) : rows;
}

/** What fits in a width, and the rest. */
function cut(text: string, width: number, size: keyof typeof CHARACTER_WIDTH): [string, string] {
  const characters = Array.from(text);
  let room = width / CHARACTER_WIDTH[size];
  const end = characters.findIndex((character) => (room -= character < "\u1100" ? 1 : 2) < 0);
  return end < 0 ? [text, ""] : [characters.slice(0, end).join(""), characters.slice(end).join("")];
}

function fitted(text: string, width: number): string[] {
  if (cut(text, width, "normal")[1] === "") return [text];
  // The first line ends between two parts of a name if it can, and leaves something for the second.
  const [most] = cut(text.slice(0, -1), width, "small");
  const first = /^.{8,}(?=[ .:/])/su.exec(most)?.[0] ?? most;
  const [second, rest] = cut(text.slice(first.length).trimStart(), width - CHARACTER_WIDTH.small, "small");
  return [first, rest === "" ? second : `${second}…`];
}

/** Each name's height: beside the rows that name it, as far as the others leave room. */
function spread(rows: readonly Row[], namesOf: (row: Row) => readonly string[]): Map<string, number> {
  const places = new Map<string, number[]>();
  for (const [at, row] of rows.entries()) {
    for (const name of namesOf(row)) places.set(name, [...(places.get(name) ?? []), at]);
  }
  const wanted = [...places].map(([name, all]) => ({ name, at: all.reduce((a, b) => a + b) / all.length }));
  const last = Math.max(rows.length, wanted.length) - 1;
  let previous = -1;
  return new Map(
    wanted
      .sort((a, b) => a.at - b.at)
      .map(({ name, at }, n) => {
        previous = Math.min(Math.max(at, previous + 1), last - (wanted.length - 1 - n));
        return [name, Math.round(TOP + previous * PITCH)];
      }),
  );
}

const svg = template<{ height: number; lines: readonly string[]; boxes: readonly Box[] }>(`<figure>
<svg viewBox="0 0 940 <%= it.height %>" role="img" aria-label="Hosts, their routes, and the backends that those lead to. The tables below say the same.">
<text class="head" x="${COLUMNS.host.x}" y="13">Host</text><text class="head" x="${COLUMNS.route.x}" y="13">Route</text><text class="head" x="${COLUMNS.backend.x}" y="13">Backend</text>
<% for (const line of it.lines) { %><path d="<%= line %>"/><% } %>
<% for (const box of it.boxes) { %>
<a class="<%= box.kind %>"<% if (box.anchor) { %> href="#<%= box.anchor %>"<% } %>><title><%= box.title %></title><rect x="<%= box.x %>" y="<%= box.y %>" width="<%= box.width %>" height="${HEIGHT}" rx="5"/><text<% if (box.lines.length > 1) { %> class="small"<% } %>><% for (const [at, line] of box.lines.entries()) { %><tspan x="<%= box.x + 8 %>" y="<%= box.y + (box.lines.length > 1 ? 11 + 11 * at : 17.5) %>"><%= line %></tspan><% } %></text><% if (box.label) { %><text class="level" x="<%= box.x + box.width - 8 %>" y="<%= box.y + 17.5 %>"><%= box.label %></text><% } %></a>
<% } %>
</svg>
</figure>
`);

function picture(rows: readonly Row[]): Html {
  const [hosts, backends] = [spread(rows, ({ host }) => [host]), spread(rows, (row) => row.backends)];
  const box = (kind: keyof typeof COLUMNS, title: string, y: number, row?: Row): Box => {
    const { x, width } = COLUMNS[kind];
    const lines = fitted(kind === "backend" ? title.replaceAll("http://", "") : title, width - (row ? 112 : 16));
    return {
      x,
      y,
      width,
      title,
      lines,
      kind: row?.level ?? kind,
      label: row ? LEVELS[row.level].label : "",
      anchor: row?.anchor ?? "",
    };
  };
  const line = (from: keyof typeof COLUMNS, y1: number, to: keyof typeof COLUMNS, y2: number): string => {
    const [x1, x2, start, end] = [
      COLUMNS[from].x + COLUMNS[from].width,
      COLUMNS[to].x,
      y1 + HEIGHT / 2,
      y2 + HEIGHT / 2,
    ];
    return `M${x1} ${start}C${(x1 + x2) / 2} ${start} ${(x1 + x2) / 2} ${end} ${x2} ${end}`;
  };
  const yOf = (at: number): number => TOP + at * PITCH;
  return svg({
    height: yOf(Math.max(rows.length, backends.size)),
    lines: rows.flatMap((row, at) => [
      line("host", hosts.get(row.host)!, "route", yOf(at)),
      ...row.backends.map((name) => line("route", yOf(at), "backend", backends.get(name)!)),
    ]),
    boxes: [
      ...[...hosts].map(([name, y]) => box("host", name, y)),
      ...rows.map((row, at) => box("route", row.text, yOf(at), row)),
      ...[...backends].map(([name, y]) => box("backend", name, y)),
    ],
  });
}

export function pictures(hosts: readonly (readonly RouteView[])[]): Html[] {
  const sheets: Row[][] = [];
  const sizeOf = (rows: readonly Row[]): number =>
    Math.max(rows.length, new Set(rows.flatMap(({ backends }) => backends)).size);
  for (const rows of hosts.map(rowsOf)) {
    // A host is kept in one picture if it fits in one.
    if (sheets.length === 0 || sizeOf([...sheets.at(-1)!, ...rows]) > MAX_ROWS) sheets.push([]);
    for (const row of rows) {
      if (sizeOf([...sheets.at(-1)!, row]) > MAX_ROWS) sheets.push([]);
      sheets.at(-1)!.push(row);
    }
  }
  return sheets.filter(({ length }) => length > 0).map(picture);
}
