// The keys by which the proxy answers a route's requests itself.
import { located, scalar, shortOrLong } from "../../yaml/shape.ts";
import { template } from "./template-syntax.ts";
import { key, section } from "./declare.ts";

const REDIRECTS = [301, 302, 303, 307, 308];
export const DEFAULT_REDIRECT = 308;

const redirectStatus = scalar("301, 302, 303, 307 or 308", { enum: REDIRECTS }, (text) =>
  REDIRECTS.find((status) => String(status) === text),
);

const answerStatus = scalar(
  'a status from 200 to 299 or 400 to 599 (for 3xx, use "redirect")',
  { type: "integer", minimum: 200, maximum: 599 },
  (text) => (/^[245]\d\d$/.test(text) ? Number(text) : undefined),
);

const mediaType = scalar("a media type such as text/plain", { type: "string" }, (text) =>
  /^[\w.+-]+\/[\w.+-]+(?: *;[ -~]*)?$/.test(text) ? text : undefined,
);

const body = scalar("text (put JSON in quotes)", { type: ["string", "number", "boolean"] }, (text) => text);

const redirect = section("{to: URL, status: 302}", {
  to: key(template, { doc: "A path on this host, or a URL.", required: true, diff: "listed" }),
  status: key(redirectStatus, { doc: "301, 302, 303, 307 or 308.", default: String(DEFAULT_REDIRECT), diff: "listed" }),
});

const respond = section("{status: 200, type: text/plain, body: TEXT}", {
  status: key(answerStatus, { doc: "Any from 200 to 599, but no 3xx.", default: "200", diff: "listed" }),
  type: key(mediaType, { doc: "The body's `Content-Type`.", default: "text/plain; charset=utf-8", diff: "listed" }),
  body: key(located(body), { doc: "The text to send.", unset: "none", diff: "listed" }),
});

export const actionKeys = {
  redirect: key(shortOrLong(template, redirect), {
    doc: "Redirect to this path or URL, which replaces the matched part of the path. It may use path variables.",
    diff: "reasoned",
  }),
  respond: key(respond, { doc: "Give this fixed answer, with no backend.", diff: "reasoned" }),
};
