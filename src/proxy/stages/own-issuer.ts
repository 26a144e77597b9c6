// The stages for a table that runs its own issuer.
import type { IssuerRequest } from "../../auth/session/own-issuer.ts";
import { Session } from "../../auth/session/session.ts";
import { Refusal } from "../../http/refusal.ts";
import type { RequestContext } from "../request/context.ts";
import { readBody } from "../request/read-body.ts";
import { sendPage } from "../request/send.ts";

/** Hands the issuer the requests for its URL. */
export function serveIssuer(context: RequestContext): Promise<undefined> | undefined {
  const { found, head, exchange, client, runtime } = context;
  if (!found!.refusal || !found!.isIssuers) return undefined;
  const left = new AbortController();
  context.cancel = () => left.abort();
  const request: IssuerRequest = {
    method: head.method,
    path: found!.target!.path,
    query: found!.target!.query.slice(1),
    headers: { ...Object.fromEntries(head.names.map((name) => [name, head.get(name)])), host: head.authority },
    client,
    left: left.signal,
    over: new Promise((resolve) => exchange.onClose(resolve)),
    readBody: (limit) => readBody(context, limit),
  };
  return runtime.own!.answer(request).then(({ status, headers, body, subject, refused }) => {
    context.byIssuer = { subject, refused };
    return sendPage(context, status, { headers: [...headers], body });
  });
}

/** A session of that issuer has no token, so one is made for a backend with `forwardToken: true`. */
export function mintToken(context: RequestContext): Promise<Refusal | undefined> | undefined {
  const { credential, match, runtime } = context;
  if (
    match.route.filters.forwardToken !== true ||
    !(credential instanceof Session) ||
    credential.signIn === undefined
  ) {
    return undefined;
  }
  return runtime
    .own!.accessToken(credential.signIn, match.hostName)
    .then((token) => (token instanceof Refusal ? token : void (context.accessToken = token)));
}

/** For `audit --access`. */
export function countVisit({ decision, found, runtime: { own } }: RequestContext): void {
  if (!decision?.issuer?.isOwn || !found?.route) return;
  own!.visited(String(decision.claims!.sub), found.host.name, found.route.path.source, decision.refusal === undefined);
}
