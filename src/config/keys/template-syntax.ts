import { UserError, quote } from "../../base/errors.ts";
import { VARIABLE_NAME } from "../../policy/path-syntax.ts";
import { type Template, templateText } from "../../policy/template.ts";
import { type Environment, lookUp, REFERENCE } from "../../yaml/environment.ts";
import { type Located, rawScalar, type Shape, shownAs } from "../../yaml/shape.ts";
import type { Source } from "../../yaml/source.ts";
import { suggest } from "../../yaml/suggest.ts";

const WHOLE = new RegExp(`^\\$(${VARIABLE_NAME})$`);
const SPECIAL = new RegExp(`(\\$\\$|${REFERENCE.source}|<${VARIABLE_NAME}>)`);

export interface WrittenTemplate extends Located<Template> {
  readonly text: string;
}

/** Text that may name path variables. What the environment adds is plain text, whatever it holds. */
export const template: Shape<WrittenTemplate> = shownAs(
  rawScalar(
    "text, $variable or <variable>",
    { type: ["string", "number", "boolean"] },
    (text, { env }, { offset }) => ({ text, offset, value: parseTemplate(text, env) }),
  ),
  ({ value }) => templateText(value),
);

function parseTemplate(text: string, env: Environment): Template {
  const whole = WHOLE.exec(text)?.[1];
  if (whole !== undefined) return [{ name: whole }];
  const parts = text.split(SPECIAL).map((piece, index) => {
    if (index % 2 === 0) return piece;
    if (piece === "$$") return "$";
    return piece.startsWith("<") ? { name: piece.slice(1, -1) } : lookUp(piece, env);
  });
  const filled = parts.filter((part) => part !== "");
  if (filled.length === 0 && text !== "") throw new UserError(`${quote(text)} comes out empty: set the variable`);
  return filled;
}

/** Checks a template against the variables that its route's path defines, if that path could be read. */
export function bindTemplate(
  written: WrittenTemplate,
  names: readonly string[] | undefined,
  source: Source,
  shown = quote(written.text),
): Template {
  if (names === undefined) return written.value;
  for (const part of written.value) {
    if (typeof part === "string" || names.includes(part.name)) continue;
    const hint = names.length > 0 ? suggest(part.name, names) : `add it to the path, or write $$ for a dollar`;
    source.error(written, `${shown} uses a variable that the path does not define: ${hint}`);
  }
  const bare = WHOLE.test(written.text) ? "" : written.text.replaceAll("$$", "");
  for (const name of names) {
    if (bare.includes(`$${name}`) || new RegExp(`(?<!\\$)\\{${name}\\}`).test(bare)) {
      source.error(
        written,
        `${shown} would be plain text, the same for every ${name}: write <${name}> for the variable's value`,
      );
    }
  }
  return written.value;
}
