import { printable } from "../../base/printable.ts";

/** One line of RFC 4180. A spreadsheet takes no cell for a formula, even after spaces or in full-width signs. */
export function csvLine(values: readonly unknown[]): string {
  const cell = (value: unknown): string => {
    if (typeof value === "number") return String(value);
    const text = printable(value === null ? "" : typeof value === "string" ? value : JSON.stringify(value));
    // Where `;` separates cells, a formula could also begin after one.
    const safe = text.replace(/(^|[;\n])(?=[\s"]*[=+\-@＝＋－＠]|\t)/g, "$1'");
    return /[",;\n]/.test(safe) ? `"${safe.replaceAll('"', '""')}"` : safe;
  };
  return `${values.map(cell).join(",")}\r\n`;
}
