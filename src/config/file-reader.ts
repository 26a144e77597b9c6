import { decodeText, type Files } from "../base/files.ts";
import { catching, UserError } from "../base/errors.ts";
import type { Place, Problem } from "../yaml/source.ts";
import type { FileRef } from "./keys/values.ts";

/** Opens the files that a table names, and reports what is wrong with them at the line that names them. */
export class FileReader {
  readonly #files: Files;
  readonly #problems: Problem[];

  constructor(files: Files, problems: readonly Problem[]) {
    this.#files = files;
    this.#problems = [...problems];
  }

  /** In file order. */
  get problems(): Problem[] {
    return this.#problems.toSorted((a, b) => a.line - b.line || a.column - b.column);
  }

  /** `parse` throws a UserError if the file is of no use, and warns of a part that is. */
  parse<T>({ path, place }: FileRef, parse: (text: string, warn: (message: string) => void) => T): T | undefined {
    const bytes = this.attempt(place, () => this.#files.read(path));
    const read = (): T => {
      refuseBinary(bytes!);
      return parse(decodeText(bytes!), (message) => this.warn(place, `${path}: ${message}`));
    };
    return bytes && this.attempt(place, read, `${path}: `);
  }

  /** Runs `work`. A UserError that it throws becomes an error at this place. */
  attempt<T>(place: Place, work: () => T, prefix = ""): T | undefined {
    return catching(work, (message) => this.error(place, prefix + message));
  }

  error(place: Place, message: string): undefined {
    this.#problems.push({ ...place, severity: "error", message });
    return undefined;
  }

  warn(place: Place, message: string): void {
    this.#problems.push({ ...place, severity: "warning", message });
  }
}

/** Names the binary forms that keys and certificates come in, by how each begins. */
function refuseBinary(bytes: Buffer): void {
  const start = bytes.toString("hex", 0, 12);
  if (/^30(?:80|82.{4}|83.{6})020103/.test(start)) {
    throw new UserError(
      'it is PKCS#12: convert it with "openssl pkcs12 -nodes -in FILE -out NEW", which serves as both cert and key',
    );
  }
  if (/^30(?:8[0-3]|..(?:0201|30..06))/.test(start)) {
    throw new UserError(
      'it is binary DER: convert it to PEM with "openssl x509 -inform der -in FILE -out NEW" or, for a key, "openssl pkey -inform der -in FILE -out NEW" (add -pubin for a public one)',
    );
  }
}
