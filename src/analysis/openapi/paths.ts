// OpenAPI's path templates as the table's paths, and the order in which they must be tried.
import { percentEncode } from "../../policy/path.ts";
import type { PathPattern } from "../../policy/path-pattern.ts";
import { compareText } from "../request/outline.ts";

/** `/pets/{pet.id}` becomes `/pets/<pet_id>`. Gateways' `{proxy+}` and gRPC's `{name=shelves/*}` span several segments. */
export function routePathOf(template: string): string {
  const names = new Set<string>();
  const variable = (written: string, pattern = ""): string => {
    const base = written.replace(/[^\w-]+/g, "_").replace(/^(?![A-Za-z_])/, "_");
    let name = base;
    for (let n = 2; names.has(name); n++) name = `${base}${n}`;
    names.add(name);
    return `<${name}${pattern && `:${pattern}`}>`;
  };
  const variables = (inside: string): string => {
    const [name = "", shape] = inside.split("=");
    if (shape === undefined) {
      return /^[+*]|[+*]$/.test(name) ? variable(name.replace(/[+*]/g, ""), ".+") : variable(name);
    }
    const segments = shape.split("/");
    return segments
      .map((each) => (each === "*" ? variable(name) : each === "**" ? variable(name, ".+") : literal(each)))
      .join("/");
  };
  const pieces = template.split(/\{([^{}]*)\}/).map((piece, at) => (at % 2 ? variables(piece) : literal(piece)));
  // The table would read `/:id` as a variable, and the proxy merges slashes.
  return pieces.join("").replaceAll("/:", "/%3A").replace(/\/\/+/g, "/");
}

function literal(text: string): string {
  return text.replace(/%(?![0-9a-f]{2})|[^\w%/.~:@!$&'()+,;=-]/giu, percentEncode);
}

/** A fixed segment comes before a variable, as OpenAPI says, and more fixed text before less. Neighbours stay together. */
export function bySpecificity(a: PathPattern, b: PathPattern): number {
  const [left = [], right = []] = [a, b].map(({ source }) => source.split("/"));
  for (let at = 0; at < Math.min(left.length, right.length); at++) {
    const [x, y] = [rankOf(left[at]!), rankOf(right[at]!)];
    const order = x.kind - y.kind || y.fixed - x.fixed || compareText(x.text, y.text);
    if (order !== 0) return order;
    // After a variable that spans segments, the longer path is the narrower.
    if (x.kind === SPANS && left.length !== right.length) return right.length - left.length;
  }
  return left.length - right.length;
}

const [FIXED, VARIES, SPANS] = [0, 1, 2];

function rankOf(segment: string): { kind: number; fixed: number; text: string } {
  if (!segment.includes("<")) return { kind: FIXED, fixed: 0, text: segment };
  const text = segment.replace(/<[^>]*>/g, "*");
  return { kind: segment.includes(":.+>") ? SPANS : VARIES, fixed: text.replaceAll("*", "").length, text };
}
