import { runInSlices } from "../../base/steps.ts";
import { fieldValue, rewrite, withoutField } from "../../http/fields.ts";
import { canonical } from "../../http/header-names.ts";
import { Refusal } from "../../http/refusal.ts";
import { subjectOf } from "../../policy/claims.ts";
import type { Match } from "../../policy/match.ts";
import { mcpObligation, resourceOf } from "../../policy/mcp.ts";
import type { RequestContext } from "../request/context.ts";
import type { Adapter, Outlet } from "../request/outlet.ts";
import { spellingsOf } from "./headers.ts";
import { logIdleRules } from "./idle-rules.ts";
import { ListOutlet } from "./list-outlet.ts";
import { filterLists } from "./lists.ts";
import { asksForList, type Body } from "./messages.ts";
import type { McpCaller } from "./visibility.ts";

const SESSION = "mcp-session-id";
/** How long the filter may hold the event loop at a time, in milliseconds. */
const SLICE = 4;
/** MCP's code for headers that disagree with the body. Any other refusal has its HTTP status as its code. */
const HEADER_MISMATCH = -32020;
const UNKNOWN_SESSION = new Refusal("unknown_mcp_session", "this caller has no such MCP session: begin a new one");

/** What the proxy changes in one MCP request and its answer: the session's id, lists, and the form of a refusal. */
export class McpAdapter implements Adapter {
  /** Set if the answer's lists are to be filtered. */
  isShown: ((name: string) => boolean) | undefined;
  readonly #context: RequestContext;
  readonly #match: Match;
  readonly #body: Body;
  #bindsSessions = false;
  #caller: McpCaller | undefined;
  /** The id that the client sent, and the server's for it. */
  #session: { readonly given: string; readonly id: string } | undefined;

  constructor(context: RequestContext, body: Body) {
    this.#context = context;
    this.#match = context.match;
    this.#body = body;
  }

  /** Refuses the id of someone else's session. One that began with no token is anyone's who knows it. */
  bindSessions(caller: McpCaller | undefined): Refusal | undefined {
    [this.#bindsSessions, this.#caller] = [true, caller];
    const [given, ...others] = spellingsOf(this.#context.head, SESSION);
    if (given === undefined) return undefined;
    const { mcpSessions } = this.#context.runtime;
    const id = mcpSessions.open(given, this.#owner(caller)) ?? mcpSessions.open(given, this.#owner(undefined));
    if (id instanceof Refusal) return id;
    if (id === undefined || others.length > 0) return UNKNOWN_SESSION;
    this.#session = { given, id };
    return undefined;
  }

  #owner(caller: McpCaller | undefined): string {
    const { path } = resourceOf(mcpObligation(this.#match)!, this.#match);
    const claims = caller?.credential.claims;
    const who = claims && [caller.issuer.name, claims.iss, subjectOf(claims) ?? { token: caller.token }];
    return JSON.stringify([this.#match.hostName, path, who]);
  }

  requestHeaders(headers: string[]): string[] {
    const session = this.#session;
    const own = session
      ? rewrite(headers, (name, value) => (canonical(name) === SESSION ? session.id : value))
      : headers;
    return this.isShown ? [...withoutField(own, "accept-encoding"), "Accept-Encoding", "identity"] : own;
  }

  outlet(next: Outlet): Outlet {
    const { isShown } = this;
    const inner = isShown
      ? new ListOutlet(
          this.#context,
          next,
          (json) => this.#filter(json, isShown),
          this.#body.messages.some(asksForList),
        )
      : next;
    return {
      head: (status, reason, headers, length) => {
        const signed = this.#withSignedId(headers);
        if (signed instanceof Refusal) this.#context.refuse(signed);
        else inner.head(status, reason, signed, length);
      },
      flush: () => inner.flush(),
      write: (chunk) => inner.write(chunk),
      onDrain: (listener) => inner.onDrain(listener),
      end: (last, trailers) => inner.end(last, trailers),
    };
  }

  #withSignedId(headers: string[]): string[] | Refusal {
    const id = this.#bindsSessions ? fieldValue(headers, SESSION) : undefined;
    if (!id) return headers;
    const signed =
      id === this.#session?.id
        ? this.#session.given
        : this.#context.runtime.mcpSessions.sign(id, this.#owner(this.#caller));
    return signed instanceof Refusal ? signed : [...withoutField(headers, SESSION), "Mcp-Session-Id", signed];
  }

  async #filter(json: Buffer, isShown: (name: string) => boolean): Promise<Buffer> {
    const { bytes, page } = await runInSlices(filterLists(json, isShown), SLICE);
    const [asked, ...others] = this.#body.messages.filter(asksForList);
    if (page && asked && others.length === 0) logIdleRules(this.#context.runtime.log, this.#match, asked.cursor, page);
    return bytes;
  }

  refusalBody({ error, status, message }: Refusal): Buffer | undefined {
    const isMismatch = error === "header_mismatch";
    const ids = this.#body.messages.filter(({ id, method }) => id !== null && method !== undefined).map(({ id }) => id);
    if (ids.length === 0 && !isMismatch) return undefined;
    const answer = (id: string | number | null): object => ({
      jsonrpc: "2.0",
      id,
      error: { code: isMismatch ? HEADER_MISMATCH : status, message, data: { error } },
    });
    return Buffer.from(
      `${JSON.stringify(this.#body.isBatch && ids.length > 0 ? ids.map(answer) : answer(ids[0] ?? null))}\n`,
    );
  }
}
