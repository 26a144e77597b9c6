import { choice, listOf, located, type Read } from "../../yaml/shape.ts";
import * as value from "./values.ts";
import { accessKeys } from "./access.ts";
import { key, section } from "./declare.ts";

const needs = section("a rule such as {require: {role: ops}}", {
  require: { ...accessKeys.require, doc: "Labels that the token must hold." },
  claims: accessKeys.claims,
  authenticated: accessKeys.authenticated,
  anyOf: accessKeys.anyOf,
  issuers: key(listOf(located(value.text)), {
    doc: "The token must be from one of these.",
    unset: "any",
    diff: "reasoned",
  }),
  allowFrom: { ...accessKeys.allowFrom, doc: "The client must be in one of these networks." },
  public: key(value.flag, {
    doc: "`true` beside `allowFrom`, as on a route: the address is enough.",
    diff: "reasoned",
  }),
  deny: key(value.flag, { doc: "`true`: no request may be allowed. It stands alone.", diff: "reasoned" }),
});

export const invariant = section(
  "an invariant such as {name: admins only, path: /admin, needs: {require: {role: admin}}}",
  {
    name: key(located(value.text), { doc: "What it says, in a few words.", required: true, diff: "listed" }),
    host: key(value.hostPattern, {
      doc: 'The requests\' host, or `"*.example.com"`.',
      unset: "all",
      diff: "reasoned",
    }),
    methods: key(listOf(value.method), {
      doc: "Their methods. `GET` includes `HEAD`.",
      unset: "all",
      diff: "reasoned",
    }),
    path: key(located(value.text), {
      doc: "Their path, with its lookalikes. With `backend`, the path that the backend sees.",
      unset: "all",
      diff: "reasoned",
    }),
    exact: key(value.flag, { doc: "Nothing below the path fits.", default: "false", diff: "reasoned" }),
    lookalikes: key(choice("text", "segment"), {
      doc: "Which similar paths fit: `text` or `segment`.",
      default: "text",
      diff: "reasoned",
    }),
    backend: key(value.backend, { doc: "Where they go, by any host and route.", unset: "anywhere", diff: "reasoned" }),
    tool: key(value.text, { doc: "The MCP tool that they call.", unset: "any or none", diff: "reasoned" }),
    uses: key(choice("resources", "prompts"), {
      doc: "In place of `tool`: they use an MCP server's `resources`, or its `prompts`.",
      diff: "reasoned",
    }),
    needs: key(needs, { doc: "What each of them must satisfy to be allowed.", required: true, diff: "reasoned" }),
  },
);

export type WrittenInvariant = Read<typeof invariant>;
export type WrittenNeeds = Read<typeof needs>;
