// One page for an auditor. It loads nothing and runs nothing.
import { createHash } from "node:crypto";
import { basename } from "node:path";
import { groupBy } from "../../base/memo.ts";
import { printable } from "../../base/printable.ts";
import type { Config } from "../../config/config.ts";
import { type Html, template } from "../../http/page.ts";
import type { Diff } from "../diff/diff.ts";
import { invariantText } from "../diff/invariants.ts";
import { prove, proofText } from "../invariants/prove.ts";
import type { People } from "../people/people.ts";
import { changesSection, listing } from "./changes.ts";
import { type Holding, type PeopleView, peopleView } from "./people-view.ts";
import { pictures } from "./picture.ts";
import { counted, LEVELS } from "./plain-words.ts";
import { type RouteView, routeViews } from "./routes-view.ts";
import { STYLE } from "./style.ts";

/** Plain data, so that the values of variables can be taken out of all of it. */
export interface Report {
  readonly file: string;
  readonly date: string;
  readonly routes: readonly RouteView[];
  readonly invariants: readonly {
    readonly name: string;
    readonly says: string;
    readonly verdict: string;
    readonly isProved: boolean;
  }[];
  readonly issuers: readonly (readonly string[])[];
  readonly people: PeopleView | undefined;
  readonly changes: { readonly base: string; readonly diff: Diff } | undefined;
}

export function reportOf(config: Config, now: Date, people?: People, changes?: Report["changes"]): Report {
  const views = routeViews(config);
  return {
    file: basename(config.file),
    date: `${now.toISOString().slice(0, 16).replace("T", " ")} UTC`,
    routes: [...views.values()],
    invariants: prove(config).map((each) => ({
      name: each.invariant.name,
      says: invariantText(each.invariant),
      verdict: `It ${proofText(each)}.`,
      isProved: each.outcome === "proved",
    })),
    issuers: config.table.issuers.map(({ name, iss }) => [name, iss ?? "Its signing keys alone"]),
    people: people && peopleView(people, views),
    changes,
  };
}

const POLICY = `default-src 'none'; style-src 'sha256-${createHash("sha256").update(STYLE).digest("base64")}'`;

interface Section {
  readonly id: string;
  readonly title: string;
  readonly parts: readonly Html[];
}

const layout = template<{
  file: string;
  date: string;
  totals: string;
  warning: Section | undefined;
  sections: readonly Section[];
  hosts: readonly string[];
}>(`<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="${POLICY}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Who may reach what: <%= it.file %></title>
<style>${STYLE}</style>
<h1>Who may reach what</h1>
<p class="soft"><bdi><%= it.file %></bdi> · <%= it.date %> · <%= it.totals %></p>
<% if (it.warning) { %><section id="attention" class="verdict round"><h2><%= it.warning.title %></h2><% for (const part of it.warning.parts) { %><%~ part.markup %><% } %></section><% } %>
<p>A gateway, jwtd, checks every request before it reaches a server. A request names a <b>host</b> and a path. The first
<b>route</b> of that host that fits it says what the caller needs, and which server, or <b>backend</b>, then gets it.
A request that fits no route is refused.</p>
<nav aria-label="Contents"><ol><% for (const { id, title } of it.sections) { %><li><a href="#<%= id %>"><%= title %></a><% if (id === "routes" && it.hosts.length > 1) { %><small><% for (const [at, name] of it.hosts.entries()) { %><a href="#host-<%= at %>"><%= name %></a> <% } %></small><% } %></li><% } %></ol></nav>
<% for (const [at, { id, title, parts }] of it.sections.entries()) { %>
<section id="<%= id %>"><h2><%= at + 1 %>. <%= title %></h2>
<% for (const part of parts) { %><%~ part.markup %><% } %>
</section>
<% } %>
</html>
`);

const attention = template<Pick<Report, "invariants" | "routes">>(`<ul>
<% for (const { name, verdict } of it.invariants) { %><li><b>The invariant “<%= name %>” is not proved,</b> so the gateway will not serve this table. <%= verdict %></li><% } %>
<% for (const route of it.routes) { %><li><a href="#route-<%= route.number %>">Route <%= route.number %></a>, <code><%= route.host + route.path %></code>, <b>has a gap.</b> <%= route.gaps[0] %></li><% } %>
</ul>`);

const legend = template<{ levels: readonly object[] }>(`<div class="legend">
<% for (const { level, label, meaning, count } of it.levels) { %>
<span><span class="badge <%= level %>"><%= label %></span></span><span class="count"><%= count %></span><span class="soft"><%= meaning %></span>
<% } %>
</div>`);

const BADGE = `<span class="badge <%= route.level %>"><%= it.levels[route.level].label %></span><% if (route.hasToolRules) { %> <span class="badge rights">Tools need more</span><% } %>`;

// The host's name is in the table's head, which is printed again on each sheet.
const routeTables = template<{
  levels: object;
  hosts: readonly [string, RouteView[]][];
  people: PeopleView | undefined;
}>(`
<p>Routes are tried in this order. Unless it says otherwise, a route takes every method, and its path with all paths below it.
All that it lists must hold. A <b>token</b> is an identity provider’s signed
statement of who the caller is, with their rights and attributes. A part of a path such as <code>&lt;name&gt;</code> stands
for any value. A path that only looks like an earlier route’s, as <code>/ADMIN</code> does <code>/admin</code>, must also meet that route’s needs.</p>
<% if (it.people) { %>
<p>“Who” counts the users and programs in the provider’s directory, its store, who could get into some part of the route,
from an address and with a certificate that it takes. <%= it.people.note %></p>
<% } %>
<% for (const [at, [name, routes]] of it.hosts.entries()) { %>
<table class="routes" id="host-<%= at %>">
<colgroup><col class="number"><col><col class="needs"><col></colgroup>
<thead>
<tr><th class="site" colspan="4"><%= name %></th></tr>
<tr class="names"><th scope="col">No.</th><th scope="col">Requests</th><th scope="col">What it needs</th><th scope="col">Goes to</th></tr>
</thead>
<% for (const route of routes) { const people = it.people?.routes[route.number] %>
<tr id="route-<%= route.number %>">
<td class="soft"><%= route.number %></td>
<td><code><%= route.path %></code><small><%= route.requests %></small></td>
<td>${BADGE} <%= route.needs.join(" ") %>
<% for (const gap of route.gaps) { %><p class="gap"><%= gap %></p><% } %>
<% if (people) { %><p class="who"><b><%= route.gaps.length > 0 ? "Who, without the gap:" : "Who:" %></b> <%= people.who %></p><% } %>
<% for (const [n, tool] of route.tools.entries()) { %><p><%= tool.needs %><% if (people) { %> <b>Who:</b> <%= people.tools[n] %><% } %></p><% } %></td>
<td data-name="Goes to"><% for (const each of route.backends) { %><p><%= each %></p><% } %><small><%= route.outcome %></small></td>
</tr>
<% } %>
</table>
<% } %>`);

const byBackend = template<{ levels: object; backends: readonly [string, RouteView[][]][] }>(`
<p>Every route that leads to each server, the most open first.</p>
<% for (const [name, kinds] of it.backends) { %><div class="holding"><h3><%= name %></h3>
<% for (const routes of kinds) { const [route] = routes %><p>${BADGE}
<% for (const each of routes) { %><a href="#route-<%= each.number %>"><%= (each.methods && each.methods + " ") + each.host + each.path %></a> <% } %></p><% } %></div>
<% } %>`);

const holdings = template<{ intro: string; all: readonly Holding[] }>(`<p><%= it.intro %></p>
<% for (const { title, detail, entries } of it.all) { %><div class="holding"><h3><%= title %></h3><p class="soft"><%= detail %></p>
<p><% for (const [at, { route, host, text }] of entries.entries()) { %><% if (host !== entries[at - 1]?.host) { %><%~ at > 0 ? "<br>" : "" %><b><%= host %></b> <% } %><a href="#route-<%= route %>"><%= text %></a> <% } %><%= entries.length === 0 ? "Nothing." : "" %></p></div>
<% } %>`);

export function reportPage({ file, date, routes, invariants, issuers, people, changes }: Report): string {
  const order = Object.keys(LEVELS);
  const hosts = [...groupBy(routes, ({ host }) => host)];
  const levels = Object.entries(LEVELS).flatMap(([level, words]) => {
    const { length } = routes.filter((route) => route.level === level);
    return length === 0 ? [] : [{ level, ...words, count: counted(length, "route") }];
  });
  const led = routes.flatMap((route) => route.backends.map((name) => ({ name, route })));
  const backends = [...groupBy(led, ({ name }) => name)].map(([name, all]): [string, RouteView[][]] => {
    const sorted = all.map(({ route }) => route).sort((a, b) => order.indexOf(a.level) - order.indexOf(b.level));
    return [name, [...groupBy(sorted, ({ level, hasToolRules }) => `${level} ${hasToolRules}`).values()]];
  });
  const section = (id: string, title: string, ...parts: Html[]): Section => ({ id, title, parts });
  const besides = "Routes that ask for no token are left out.";
  const proofs = {
    title: "An invariant that is proved holds for every request and every caller.",
    head: ["Invariant", "Says", "Proof"],
    rows: invariants.map(({ name, says, verdict }) => [name, says, verdict]),
  };
  const sections = [
    changes && section("changes", "What changes", ...changesSection(basename(changes.base), changes.diff)),
    section("overview", "Overview", legend({ levels }), ...pictures(hosts.map(([, own]) => own))),
    invariants.length > 0 && section("invariants", "What must always hold", listing(proofs)),
    section("routes", "By route", routeTables({ levels: LEVELS, hosts, people })),
    backends.length > 0 && section("backends", "By backend", byBackend({ levels: LEVELS, backends })),
    people &&
      section(
        "groups",
        "By group",
        holdings({
          intro: `What every member of a group can reach, by whichever right. ${besides}`,
          all: people.groups,
        }),
      ),
    people &&
      section(
        "people",
        "By person",
        holdings({ intro: `All that each user and program can reach. ${besides}`, all: people.persons }),
      ),
    issuers.length > 0 &&
      section(
        "providers",
        "Identity providers",
        listing({ title: "", head: ["Name in this report", "Known by"], rows: issuers }),
      ),
  ].filter((each) => typeof each === "object");

  const faults = {
    invariants: invariants.filter(({ isProved }) => !isProved),
    routes: routes.filter(({ gaps }) => gaps.length > 0),
  };
  const warning =
    faults.invariants.length + faults.routes.length > 0 ? section("", "Needs attention", attention(faults)) : undefined;
  const totals = [
    counted(hosts.length, "host"),
    counted(routes.length, "route"),
    counted(backends.length, "backend"),
  ].join(", ");
  return printable(layout({ file, date, totals, warning, sections, hosts: hosts.map(([name]) => name) }).markup);
}
