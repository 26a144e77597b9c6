import { listOf, type Read, type Shape } from "../../yaml/shape.ts";
import { toJson } from "../../yaml/parse.ts";
import * as value from "./values.ts";
import { issuers } from "./access.ts";
import { backendKeys } from "./backend.ts";
import { key, section } from "./declare.ts";
import { identity, setHeaders } from "./headers.ts";
import { ignore } from "./ignore.ts";
import { route } from "./route.ts";
import { assertion, forwardToken, login } from "./login.ts";
import { rateLimit } from "./rate-limit.ts";
import { responseHeaders } from "./response-headers.ts";
import { tls } from "./tls.ts";

const cors = section("settings such as {origins: [https://app.example.com]}", {
  origins: key(listOf(value.origin), {
    doc: 'The sites whose scripts may call this host, such as `https://app.example.com`, or `"*"`.',
    required: true,
    diff: "reasoned",
  }),
  methods: key(listOf(value.method), { doc: "The methods that they may use.", unset: "any", diff: "reasoned" }),
  headers: key(listOf(value.headerName), {
    doc: 'The headers that they may send, or `"*"`.',
    default: "[Authorization, Content-Type]",
    diff: "listed",
  }),
  expose: key(listOf(value.headerName), { doc: "The response headers that they may read.", diff: "listed" }),
  credentials: key(value.flag, { doc: 'Let them send cookies. Not with `"*"`.', default: "false", diff: "reasoned" }),
  maxAge: key(value.duration, { doc: "How long a browser may remember a preflight.", default: "10m", diff: "listed" }),
});

const anything: Shape<string> = {
  expected: "anything",
  schema: { deprecated: true },
  read: (node) => JSON.stringify(toJson(node)),
  show: String,
};

export const host = section("a host's backend and routes", {
  routes: key(listOf(route), {
    doc: "The first route whose path and method match wins. Only the host of the table's own issuer can do without.",
    diff: "reasoned",
    lines: () => ({}), // compared one by one
  }),
  ...backendKeys,
  tls: key(tls, {
    doc: "This host's certificate: its files, or `acme` to [get one from a CA](https.md).",
    unset: "a development certificate",
    diff: "listed",
    lines: ({ clientCa, ...rest }) => ({ tls: tls.show(rest), clientCa: clientCa?.name }),
  }),
  login,
  issuers,
  audience: key(listOf(value.text), {
    doc: "A token must be for one of these, whatever its issuer's `audience` says.",
    unset: "the issuer's",
    diff: "reasoned",
  }),
  token: key(listOf(value.tokenLocation), {
    doc: "Where a token may be: `header:NAME`, `cookie:NAME`, `query:NAME`, `subprotocol:PREFIX`, `basic` or `session`. With `login`, the default also has `session`.",
    default: "header:Authorization",
    diff: "reasoned",
  }),
  identity,
  assertion,
  forwardToken,
  setHeaders,
  responseHeaders,
  rateLimit: key(rateLimit, {
    doc: "One count for all the routes that have no `rateLimit` of their own.",
    diff: "listed",
  }),
  cors: key(cors, { doc: "Answer preflights, and add CORS headers to every answer.", diff: "reasoned" }),
  ignore,
  project: key(anything, { doc: "Ignored. Tables of the Go proxy have it.", diff: "listed" }),
});

export type WrittenHost = Read<typeof host>;
