// The keys that say who may use a route.
import { parseNetwork } from "../../http/networks.ts";
import { SCOPE_WORD } from "../../policy/scopes.ts";
import {
  type Fields,
  listOf,
  located,
  mapOf,
  nonEmpty,
  type Read,
  scalar,
  type Shape,
  shortOrLong,
  shownAs,
} from "../../yaml/shape.ts";
import { key, section, type Values } from "./declare.ts";
import { template } from "./template-syntax.ts";
import * as value from "./values.ts";

const all = key(listOf(template), { doc: "The token must hold every one of these.", required: true, diff: "reasoned" });
const wanted = shortOrLong(listOf(template), section("{all: [a, b]}", { all }));

export const claims = nonEmpty(mapOf("claims such as {groups: admin}", template, wanted));

const plainRule = {
  require: key(mapOf("labels such as {role: admin}", template, wanted), {
    doc: "Labels that the token must hold. `{}` is another spelling of `public: true`.",
    diff: "reasoned",
  }),
  claims: key(claims, { doc: "Claims that the token must hold. Dots reach into nested ones.", diff: "reasoned" }),
  authenticated: key(located(value.flag), {
    doc: "`true`: any valid token for this host is enough.",
    diff: "reasoned",
  }),
};

export interface WrittenBranch extends Omit<Values<typeof plainRule>, "keys"> {
  readonly anyOf?: WrittenBranch[];
  readonly keys: Fields<Record<keyof typeof plainRule | "anyOf", unknown>>["keys"];
}

const A_RULE = "a rule such as {claims: {groups: admin}}";

const anyOf = key(
  listOf<WrittenBranch>({
    expected: A_RULE,
    schema: { $ref: "#/definitions/rule" },
    read: (node, context) => branch.read(node, context),
    show: (written) => branch.show(written),
  }),
  { doc: "A list of rules, of which one is enough.", diff: "reasoned" },
);

export const branch: Shape<WrittenBranch> = section(A_RULE, { ...plainRule, anyOf });

export const issuers = key(listOf(located(value.text)), {
  doc: "The issuers whose tokens count.",
  unset: "those of `login`, or the table's only one",
  inherit: true,
  diff: "reasoned",
});

const audience = key(listOf(value.text), {
  doc: "A token must be for one of these, in place of the host's. A session never is.",
  unset: "the host's",
  diff: "reasoned",
});

const network = shownAs(scalar(value.network.expected, { type: "string" }, parseNetwork), ({ text }) => text);

const allowFrom = key(listOf(network), {
  doc: "The addresses and networks that clients must come from. With `public: true` it is the only rule.",
  unset: "any",
  diff: "reasoned",
});

const deny = key(value.flag, { doc: "`true`: refuse everyone. It stands alone.", diff: "reasoned" });

const tool = section("a rule such as {claims: {scope: admin}}, or {deny: true}", {
  ...plainRule,
  public: key(value.flag, { doc: "`true`: ask for no more than the route does. It stands alone.", diff: "reasoned" }),
  anyOf,
  deny: key(value.flag, { doc: "`true`: no one may use it.", diff: "reasoned" }),
});

export type WrittenTool = Read<typeof tool>;

const scopeWord = scalar("one scope, with no space or quote in it", { type: "string" }, (text) =>
  SCOPE_WORD.test(text) ? text : undefined,
);

const mcpSettings = section("{tools: {delete_repo: {deny: true}}}", {
  tools: key(mapOf("tools by name, such as {delete_repo: {deny: true}}", value.text, tool), {
    doc: 'What each tool needs, as well as the route\'s rule. `"*"` stands for every tool that is not listed.',
    diff: "reasoned",
  }),
  resources: key(tool, { doc: "What using any resource needs, written like a tool's rule.", diff: "reasoned" }),
  prompts: key(tool, { doc: "The same for prompts.", diff: "reasoned" }),
  scopes: key(listOf(scopeWord), {
    doc: "The scopes that clients are told to ask for, where that is not what tokens hold.",
    unset: "those in the rule",
    diff: "listed",
  }),
});

const mcp = key(value.flagOr(mcpSettings), {
  doc: "The backend is an [MCP server](mcp.md). `true`, or settings.",
  diff: "reasoned",
});

const open = key(value.flag, {
  doc: "`true`: let everyone in, with or without a token. It stands alone.",
  diff: "reasoned",
});

export const accessKeys = { public: open, ...plainRule, anyOf, allowFrom, deny, issuers, audience, mcp };

export type WrittenRequirements = Read<typeof claims>;
