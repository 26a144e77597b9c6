import { keyPair, sign } from "./keys.ts";
import { startBackend } from "./servers.ts";

/** The least of an OpenID provider, with switches for its faults. */
export async function startProvider() {
  const state = { keys: [], down: false, answer: undefined };
  const server = await startBackend((request, response) => {
    if (state.answer) return state.answer(request, response);
    if (state.down) return response.writeHead(500).end();
    const discovery = { issuer: server.url, jwks_uri: `${server.url}/jwks` };
    response.end(JSON.stringify(request.url === "/jwks" ? { keys: state.keys } : discovery));
  });
  /** Publishes a new key, and returns a way to sign with it. */
  const addKey = (kid, members = {}) => {
    const key = keyPair();
    state.keys.push({ ...key.jwk, kid, ...members });
    return (claims = {}, header = {}) => sign({ iss: server.url, ...claims }, key, { kid, ...header });
  };
  const fetches = () => server.requests.items.filter(({ url }) => url === "/jwks").length;
  return { ...server, state, addKey, fetches, sign: addKey("first") };
}
