// Every key of the route table. The loader reads files by these shapes, and the JSON Schema is made from them.
import {
  about,
  choice,
  listOf,
  located,
  mapOf,
  type Read,
  record,
  type Shape,
  shortOrLong,
  withAnchors,
} from "./shape.ts";
import { template } from "./template-syntax.ts";
import * as value from "./values.ts";

const wanted = shortOrLong(listOf(template), record("{all: [a, b]}", { all: listOf(template) }, ["all"]));

const labels = mapOf("labels such as {role: admin}, or {} for a public route", template, wanted);

const route = record(
  "a route such as {path: /, authenticated: true}",
  {
    path: about("A prefix of whole segments. <name> is a variable.", located(value.text)),
    exact: about("Match this path alone, and nothing below it.", value.flag),
    methods: about("The methods that this route takes; all, unless set. GET includes HEAD.", listOf(value.method)),
    require: about("Labels that the token must hold. {} makes the route public.", labels),
    authenticated: about("Any valid token for this host is enough.", located(value.flag)),
    lookalikes: about("Which similar paths this route also guards.", choice("text", "segment")),
    allowEncodedSlash: about("Let %2F through in the path.", value.flag),
    backend: about("Where requests go, in place of the host's backend.", value.backend),
    stripPrefix: about("Leading segments of the path to remove before forwarding.", located(value.text)),
  },
  ["path"],
);

const cors = record(
  "settings such as {origins: [https://app.example.com]}",
  {
    origins: about('The sites whose scripts may call this host, or "*".', listOf(value.origin)),
    methods: about("The methods that they may use; any, unless set.", listOf(value.method)),
    headers: about("The headers that they may send.", listOf(value.headerName)),
    expose: about("The response headers that they may read.", listOf(value.headerName)),
    credentials: about("Let them send cookies.", value.flag),
    maxAge: about("How long a browser may remember a preflight.", value.duration),
  },
  ["origins"],
);

const ignored: Shape<true> = { expected: "anything", schema: { deprecated: true }, read: () => true };

const host = record(
  "a host's backend and routes",
  {
    backend: about("Where allowed requests go.", value.backend),
    tls: about(
      "This host's certificate and key. Without them it gets a development certificate.",
      record("{cert: FILE, key: FILE}", { cert: value.file, key: value.file }, ["cert", "key"]),
    ),
    cors: about("Answer preflights, and add CORS headers to every answer.", cors),
    routes: about("The first route whose path and method match wins.", listOf(route)),
    project: about("Left over from the Go proxy, and ignored.", ignored),
  },
  ["routes"],
);

const table = record(
  'a route table, with "hosts:" at the top',
  {
    listen: about("The address to serve on; :443 unless set.", value.address),
    cert: about("The issuer's public key or certificate.", value.file),
    leeway: about("Tolerance for clocks that differ; 5s unless set.", value.duration),
    trustedProxies: about("Networks whose forwarding headers are believed.", listOf(value.network)),
    hosts: about(
      'Each host by name, or "*.domain".',
      mapOf("host names, each with its routes", value.hostPattern, host),
    ),
  },
  ["hosts"],
);

export const tableShape = withAnchors(table);

export type WrittenTable = Read<typeof tableShape>;
export type WrittenHost = Read<typeof host>;
export type WrittenRoute = Read<typeof route>;
export type WrittenCors = Read<typeof cors>;
export type WrittenRequirements = Read<typeof labels>;
