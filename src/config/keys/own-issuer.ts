// The keys of an issuer that the proxy runs itself.
import { UserError } from "../../base/errors.ts";
import { isPostgresUrl, storeName } from "../../policy/own-issuer.ts";
import { choice, hidden, listOf, scalar, secret, shownAs } from "../../yaml/shape.ts";
import * as operation from "./operation-values.ts";
import * as value from "./values.ts";
import { key } from "./declare.ts";

const store = shownAs(
  scalar("a file such as jwtd.db, or a postgres:// URL", { type: "string" }, (text) => {
    if (text.includes("${") || isPostgresUrl(text) || (text.endsWith(".db") && !text.includes("://"))) return text;
    // Not quoted: it may hold a password.
    throw new UserError(
      'a store is a file whose name ends in .db, or a postgres:// URL. "jwtd-ctl store copy" makes one of a YAML store',
    );
  }),
  storeName,
);

export const ownIssuerKeys = {
  store: key(secret(store), {
    doc: "The proxy runs this issuer itself, and keeps its users here: a `.db` file beside the table, or a `postgres://` URL.",
    diff: "reasoned",
  }),
  storeSecret: key(hidden(operation.stateSecret), {
    doc: "Encrypts the signing keys and the authenticators' secrets in the store: 32 bytes or more. PostgreSQL needs it.",
    unset: "the file `STORE.secret`",
    diff: "listed",
  }),
  secondFactor: key(choice("optional", "required"), {
    doc: "With `required`, everyone sets up a passkey or an authenticator app before anything opens.",
    default: "optional",
    diff: {
      unknown: (old, now, where) =>
        old === "required" && now !== old ? `${where} now lets people in by a password alone` : undefined,
    },
  }),
  openRegistration: key(listOf(value.url), {
    doc: "The URLs of the MCP servers for which any client may register itself.",
    diff: {
      unknown(old = [], now = [], where) {
        const added = now.filter((url) => !old.includes(url));
        return added.length > 0
          ? `any client can now register at ${where}, and ask people for tokens for ${added.join(", ")}`
          : undefined;
      },
    },
  }),
};
