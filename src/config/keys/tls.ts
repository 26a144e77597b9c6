import { choice, type Read, scalar, type Shape } from "../../yaml/shape.ts";
import * as value from "./values.ts";
import { key, section } from "./declare.ts";

const short = choice("acme");

const long = section("{cert: FILE, key: FILE}", {
  cert: key(value.file, { doc: "The certificate in PEM. It may be a chain.", diff: "listed" }),
  key: key(value.file, { doc: "Its private key in PEM.", diff: "listed" }),
  acme: key(value.flag, { doc: "Get the certificate from a CA, in place of `cert` and `key`.", diff: "listed" }),
  clientCa: key(value.file, {
    doc: "Demand a client certificate from these authorities.",
    diff: {
      unknown: (old, now, host) =>
        old && old.name !== now?.name ? `${host} no longer demands a client certificate from ${old.name}` : undefined,
    },
  }),
});

const expected = `${long.expected}, or acme`;

/** `acme` is short for `{acme: true}`. */
export const tls: Shape<Read<typeof long>> = {
  ...long,
  expected,
  schema: {
    anyOf: [
      short.schema,
      { ...long.schema, anyOf: [{ required: ["cert", "key"] }, { required: ["acme"] }, { required: ["<<"] }] },
    ],
  },
  read(node, context) {
    if (node.kind === "scalar" && node.text === "acme") {
      return { ...long.read({ kind: "map", entries: [], offset: node.offset, weight: 1 }, context)!, acme: true };
    }
    if (node.kind === "scalar" && /^(?:false|off|no|none)$/i.test(node.text)) {
      return context.source.error(
        node,
        'TLS is on or off for all hosts at once: for plain HTTP, remove "tls" and write "listen: http://:8080" at the top',
      );
    }
    if (node.kind !== "map") return scalar(expected, {}, () => undefined).read(node, context);
    const written = long.read(node, context)!;
    for (const name of ["cert", "key"] as const) {
      const at = written.keys[name];
      if (written.acme && at) context.source.error(at, `with "acme", the CA gives the certificate: remove "${name}"`);
      if (!written.acme && !at) context.source.error(node, `"${name}" is missing here: add it, with a file's path`);
    }
    return written;
  },
};
