// What a client says of itself, when it registers or in a document at its own URL.
import { isSecureUrl } from "../../http/secure-url.ts";
import { optional, required } from "../http/fields.ts";
import { OAuthError, refusingAs } from "../http/oauth-error.ts";
import { appScheme } from "../model/clients.ts";
import type { JsonObject } from "../model/model.ts";
import { webUrl } from "../model/resource.ts";

const MAX_REDIRECTS = 10;
const MAX_TITLE = 100;
/** Any other app's scheme must hold a dot, as a reversed domain does (RFC 8252 §7.1). */
const EDITORS = /^(?:vscode(?:-insiders)?|vscodium|cursor|windsurf|zed|kiro|jetbrains)$/;

export interface ClientMetadata {
  readonly redirects: readonly string[];
  readonly title: string | undefined;
}

/** It keeps those of the redirects that are allowed. */
export function readClientMetadata(metadata: JsonObject): ClientMetadata {
  const given = refusingAs("invalid_redirect_uri", () => required(metadata, "redirect_uris", "texts"));
  if (given.length === 0 || given.length > MAX_REDIRECTS) {
    throw new OAuthError("invalid_redirect_uri", `give 1 to ${MAX_REDIRECTS} redirect_uris`);
  }
  const redirects = given.filter((url) => {
    const scheme = appScheme(url);
    return scheme ? scheme.includes(".") || EDITORS.test(scheme) : webUrl(url) && isSecureUrl(url, false);
  });
  if (redirects.length === 0) {
    throw new OAuthError(
      "invalid_redirect_uri",
      "no redirect URL is allowed: use https://, http:// on loopback, or a scheme such as com.example.app",
    );
  }
  const [title, grants] = refusingAs(
    "invalid_client_metadata",
    () => [optional(metadata, "client_name", "text"), optional(metadata, "grant_types", "texts")] as const,
  );
  if (grants && !grants.includes("authorization_code")) {
    throw new OAuthError("invalid_client_metadata", "a client that registers itself must use authorization_code");
  }
  // Invisible characters could reorder the sentence that the name stands in.
  return { redirects, title: title?.slice(0, MAX_TITLE).replace(/\p{C}/gu, "").trim() || undefined };
}
