import type { Command } from "commander";
import { printable } from "../../base/printable.ts";
import { csvLine } from "../../issuer/audit/csv.ts";
import { type AuditEvent, eventOf, listEvents } from "../../issuer/audit/events.ts";
import { visitsSince } from "../../issuer/audit/visits.ts";
import type { Reader } from "../../issuer/db/store.ts";
import * as flag from "../common/flags.ts";
import { subcommand } from "../common/commands.ts";
import { read } from "../common/with-store.ts";

interface Flags {
  readonly user?: string;
  readonly since?: number;
  readonly csv?: boolean;
  readonly json?: boolean;
  readonly access?: boolean;
}

const PAGE = 1000;
const EVENT_FIELDS = ["time", "actor", "action", "target", "before", "after", "address"];
const VISIT_FIELDS = ["day", "user", "host", "route", "allowed", "refused"];

export function addAuditCommand(program: Command): void {
  subcommand(program, "audit", "list who changed what, and who signed in", "audit --user ann --since 30d")
    .option("-u, --user <name>", "only what this user did, or what was done to them")
    .option("--since <when>", "a duration back from now, or a date", (text) => flag.when(text, -1))
    .option("--access", "list how often each user was let in and refused, by day and route")
    .option("--csv", "print CSV")
    .action((_flags, command: Command) => {
      const flags = command.optsWithGlobals<Flags>();
      if (flags.csv && flags.json) command.error("error: give --csv or --json, not both");
      return read(command, async (store) => {
        // An edit of a YAML file joins the trail when it is first seen.
        await store.catchUp();
        await write(flags, flags.access ? visitsSince(store, flags.since, flags.user) : eventPages(store, flags));
      });
    });
}

async function* eventPages(reader: Reader, { user, since }: Flags): AsyncGenerator<AuditEvent[]> {
  for (let cursor: number | undefined = 0; cursor !== undefined;) {
    const rows = await listEvents(reader, { user, since, cursor, order: "asc", limit: PAGE });
    yield rows.map(eventOf);
    cursor = rows[PAGE - 1]?.id;
  }
}

/** A page at a time, so that a year's trail takes no more memory than a day's. */
async function write({ csv, json, access }: Flags, pages: AsyncIterable<readonly object[]>): Promise<void> {
  const fields = access ? VISIT_FIELDS : EVENT_FIELDS;
  const put = (text: string): Promise<unknown> => new Promise((resolve) => process.stdout.write(text, resolve));
  let count = 0;
  const line = (row: object): string => {
    const values = fields.map((name) => (row as Record<string, unknown>)[name]);
    const text = csv ? csvLine(values) : printable(JSON.stringify(row));
    return csv ? text : json ? `${count++ === 0 ? "" : ","}\n  ${text}` : `- ${text}\n`;
  };
  await put(csv ? csvLine(fields) : json ? "[" : "");
  let isEmpty = true;
  for await (const rows of pages) {
    isEmpty &&= rows.length === 0;
    // It resolves to an error once the reader has seen enough.
    if (await put(rows.map(line).join(""))) return;
  }
  await put(json ? "\n]\n" : isEmpty && !csv ? "[]\n" : "");
}
