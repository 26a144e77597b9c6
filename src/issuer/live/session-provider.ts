import { LoginError, type Provider } from "../../auth/session/provider.ts";
import { digest } from "../../base/digest.ts";
import { messageOf, quote } from "../../base/errors.ts";
import { SESSION_CLIENT } from "../../policy/own-issuer.ts";
import { OAuthError } from "../http/oauth-error.ts";
import { withQuery } from "../http/params.ts";
import { redeemCode } from "../oauth/authorization-codes.ts";
import { signOutPurpose } from "../oauth/logout.ts";
import type { Parts } from "../sign-in/parts.ts";
import { endSignIn } from "../tokens/revoke.ts";

/** The issuer as the place where a host of its own table has people sign in. Nothing goes over the network, and no token is made. */
export function sessionProvider(parts: Parts): Provider {
  const { url, store, stamps } = parts;
  const base = url.origin + url.path;
  return {
    async authorizationUrl({ redirectUri, state, codeVerifier }, afresh, stepsUp) {
      const pkce = { code_challenge: digest(codeVerifier), code_challenge_method: "S256" };
      const asked = { client_id: SESSION_CLIENT, response_type: "code", redirect_uri: redirectUri, state, ...pkce };
      return new URL(
        withQuery(`${base}/oauth/authorize`, {
          ...asked,
          prompt: afresh ? "login" : undefined,
          acr_values: stepsUp ? "mfa" : undefined,
        }),
      );
    },

    async redeem(callback, { redirectUri, codeVerifier }) {
      if (callback.has("error")) {
        throw new LoginError("login_refused", `the issuer answered ${quote(callback.get("error")!)}`);
      }
      const shown = {
        code: callback.get("code") ?? "",
        client: SESSION_CLIENT,
        verifier: codeVerifier,
        redirect: redirectUri,
      };
      const claims = await redeemCode(parts, shown, async (_tx, { name: sub }, { request: { signIn } }) => {
        return { issued: { sub, sid: signIn!.id, amr: signIn!.amr }, login: "" };
      }).catch((error: unknown) =>
        Promise.reject(
          new LoginError(error instanceof OAuthError ? "login_failed" : "login_unavailable", messageOf(error)),
        ),
      );
      const nothing = { accessToken: "", refreshToken: undefined, idToken: undefined, tokenIds: [] };
      return { sources: { id_token: claims }, ...nothing, expires: Number.MAX_SAFE_INTEGER, canRefresh: true };
    },

    // The sign-in is looked up at each request, so a store that stalls signs no one out.
    refresh: async (grant) => grant,

    async signOutUrl(grant, address) {
      const { sub, sid } = (grant?.sources.id_token ?? {}) as { sub?: string; sid: string };
      // If this fails, the issuer's own page tries again, and says so.
      if (sub !== undefined) {
        await store.change({ name: sub, address }, (tx) => endSignIn(tx, sub, sid)).catch(() => undefined);
      }
      return new URL(
        withQuery(`${base}/oauth/logout`, { asked: address && stamps.make(signOutPurpose(address), 60_000) }),
      );
    },

    namesItself: async () => true,
  };
}
