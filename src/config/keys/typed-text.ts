// What pasting and word processors add to text, and how a message offers the text without it.

/** A joiner between letters that are not ASCII is part of how Persian and emoji are spelt. */
const INVISIBLE = /(?<![^\0-\x7f])[\p{Join_C}\p{VS}]|(?![\p{Join_C}\p{VS}])[\p{Cf}\p{Default_Ignorable_Code_Point}]/gu;
const ODD_SPACE = /[^\S ]|\x85/g;
const QUOTES = "\"'`‘’‚“”„«»‹›";
const QUOTED = new RegExp(`^[${QUOTES}]([^]*)[${QUOTES}]$`);

/** Without invisible characters, with accents joined to their letters, and with plain spaces, none at either end. */
export function visible(text: string): string {
  return text.replace(INVISIBLE, "").replace(ODD_SPACE, " ").trim().normalize();
}

/** Names the first thing that `visible` changes. */
export function hiddenCharacter(text: string): string {
  const character = text.match(INVISIBLE)?.[0] ?? text.match(ODD_SPACE)?.[0];
  if (character === undefined) {
    return text === text.trim() ? "a letter that is not in the form which keyboards type (NFC)" : "a space at one end";
  }
  if (character === "\n" || character === "\r") return "a line break";
  return `the invisible character U+${character.codePointAt(0)!.toString(16).toUpperCase().padStart(4, "0")}`;
}

export function unquoted(text: string): string {
  return QUOTED.exec(text)?.[1] ?? text;
}

/** A YAML list that can be pasted into a table. Nothing is shortened. */
export function yamlList(items: readonly string[]): string {
  return `[${items.map((item) => (/^\w[\w./-]*$/.test(item) ? item : JSON.stringify(item))).join(", ")}]`;
}

/** The URLs in text that holds several with commas or spaces between them; otherwise the text alone. */
export function splitUrls(text: string): string[] {
  return text.split(/(?<![\s,;|])[\s,;|]+(?=(?:https?|h2c?|unix):\/\/)/i);
}
