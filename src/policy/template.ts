import type { Variables } from "./path-pattern.ts";

/** Text with path variables in it: `acme/<repo>` is `["acme/", { name: "repo" }]`. */
export type Template = readonly (string | { readonly name: string })[];

export function fill(template: Template, variables: Variables, encode?: (value: string) => string): string {
  let text = "";
  for (const part of template) {
    if (typeof part === "string") text += part;
    else text += encode ? encode(variables.get(part.name)!) : variables.get(part.name)!;
  }
  return text;
}

export function namesIn(template: Template): string[] {
  return template.flatMap((part) => (typeof part === "string" ? [] : [part.name]));
}

/** As a table would write it. */
export function templateText(template: Template): string {
  return template.map((part) => (typeof part === "string" ? part : `<${part.name}>`)).join("");
}
