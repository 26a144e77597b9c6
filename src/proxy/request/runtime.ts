import type { Assertions } from "../../auth/assertions.ts";
import type { McpSessions } from "../../auth/mcp-sessions.ts";
import type { OwnIssuer } from "../../auth/session/own-issuer.ts";
import type { Sessions } from "../../auth/session/sessions.ts";
import type { Tokens } from "../../auth/tokens/tokens.ts";
import type { Clock } from "../../base/clock.ts";
import type { Log } from "../../base/log.ts";
import type { Shares } from "../../limits/shares.ts";
import type { Count } from "../../state/count.ts";
import type { GetResponder } from "../../tls/acme/responder.ts";
import type { Pools } from "../upstream/pools.ts";
import type { BodyBudget } from "./body-budget.ts";
import type { LoadedConfig } from "./loaded-config.ts";
import type { Streams } from "./streams.ts";

/** What the stages work with. A reload makes another, and a request keeps the one that it began with. */
export interface Runtime {
  readonly loaded: LoadedConfig;
  readonly tokens: Tokens;
  /** Present if a host has `login`. */
  readonly sessions: Sessions | undefined;
  /** Present if an issuer has `store`. */
  readonly own: OwnIssuer | undefined;
  readonly assertions: Assertions;
  readonly mcpSessions: McpSessions;
  readonly acme: GetResponder;
  readonly publicPort: () => number;
  readonly pools: Pools;
  readonly streams: Streams;
  readonly bodies: BodyBudget;
  /** The places for answers that are being compressed. */
  readonly encoders: Shares;
  readonly count: Count;
  readonly clock: Clock;
  readonly log: Log;
}
