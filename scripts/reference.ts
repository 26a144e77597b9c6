// The pages of the manual that are made from the code.
import { format } from "prettier";
import { commandsPage } from "./reference/commands.ts";
import { errorsPage } from "./reference/errors.ts";
import { keysPage } from "./reference/keys.ts";
import { limitsPage } from "./reference/limits.ts";

export const GENERATED: Readonly<Record<string, () => string | Promise<string>>> = {
  "docs/keys.md": keysPage,
  "docs/commands.md": commandsPage,
  "docs/errors.md": errorsPage,
  "docs/limits.md": limitsPage,
};

export async function reference(page = "docs/keys.md"): Promise<string> {
  return format(await GENERATED[page]!(), { parser: "markdown", printWidth: 120 });
}
