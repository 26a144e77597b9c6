import { choice, listOf, located, type Read } from "../../yaml/shape.ts";
import * as value from "./values.ts";
import { accessKeys } from "./access.ts";
import { actionKeys } from "./action.ts";
import { backendKeys } from "./backend.ts";
import { key, section } from "./declare.ts";
import { setHeaders } from "./headers.ts";
import { ignore } from "./ignore.ts";
import { forwardToken } from "./login.ts";
import { rateLimit } from "./rate-limit.ts";
import { responseHeaders } from "./response-headers.ts";

/** The keys that say which requests a route takes, and from whom. */
export const selectingKeys = {
  path: key(located(value.text), {
    doc: "A prefix of whole segments. `<name>` is a variable.",
    required: true,
    diff: "reasoned",
  }),
  exact: key(value.flag, { doc: "Match this path alone, and nothing below it.", default: "false", diff: "reasoned" }),
  methods: key(listOf(value.method), {
    doc: "The methods that this route takes. `GET` includes `HEAD`.",
    unset: "all",
    diff: "reasoned",
  }),
  lookalikes: key(choice("text", "segment"), {
    doc: "Which similar paths this route also guards: `text` or `segment`.",
    default: "text",
    diff: "reasoned",
  }),
  allowEncodedSlash: key(value.flag, {
    doc: "Let `%2F` through, unless decoding it makes a dot segment.",
    default: "false",
    diff: "reasoned",
  }),
  keepPath: key(value.flag, {
    doc: "Let `//`, `%2F` and `%5C` reach the backend as they came. A dot segment is refused.",
    default: "false",
    diff: "reasoned",
  }),
  ...accessKeys,
};

export const route = section("a route such as {path: /, authenticated: true}", {
  ...selectingKeys,
  ...actionKeys,
  ...backendKeys,
  stripPrefix: key(located(value.text), {
    doc: "Whole leading segments of `path`, removed before forwarding.",
    diff: "reasoned",
  }),
  setHeaders,
  responseHeaders,
  forwardToken,
  rateLimit: key(rateLimit, {
    doc: "How many allowed requests one client may make. It takes the place of the host's.",
    diff: "listed",
  }),
  closeOnExpiry: key(value.flag, {
    doc: "End WebSockets, event streams and gRPC calls when their token expires. A revocation always ends them.",
    default: "true",
    diff: "reasoned",
  }),
  ignore,
});

export type WrittenRoute = Read<typeof route>;
