import * as operation from "./operation-values.ts";
import * as value from "./values.ts";
import { key, section } from "./declare.ts";

export const rateLimit = section("{requests: 100, per: 1m, by: sub}", {
  requests: key(operation.count, { doc: "How many are allowed in a window.", required: true, diff: "listed" }),
  per: key(operation.seconds, { doc: "The window, in whole seconds.", required: true, diff: "listed" }),
  by: key(value.text, { doc: "What counts as one client: `ip`, or a claim.", default: "ip", diff: "listed" }),
});
