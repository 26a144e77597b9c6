import fc from "fast-check";

const one = fc.constantFrom;
const maybe = (arbitrary, odds = 3) => fc.oneof({ arbitrary: fc.constant(undefined), weight: odds }, arbitrary);

function rule(names) {
  const value = one("r", "s", "a", ...names.map((name) => `$${name}`));
  const wanted = fc.oneof(
    { arbitrary: value, weight: 4 },
    fc.tuple(value, value),
    fc.record({ all: fc.tuple(value, value) }),
  );
  const plain = fc.oneof(
    fc.record({ require: fc.record({ k: wanted }) }),
    fc.record({ claims: fc.record({ c: value }) }),
  );
  return fc.oneof(
    one({ require: {} }),
    one({ authenticated: true }),
    { arbitrary: plain, weight: 3 },
    fc.record({ anyOf: fc.tuple(plain, plain) }),
  );
}

function route(patterns) {
  const segment = one(
    "a",
    "a",
    "ab",
    "A",
    "b",
    "<>",
    "<>",
    "a<>",
    ...(patterns ? ["<:[a-z]+>", "<:a.*>", "<>.x"] : []),
  );
  return fc.tuple(fc.array(segment, { maxLength: 3 }), maybe(one("/"), 6)).chain(([segments, slash]) => {
    const names = segments.flatMap((text, at) => (text.includes("<") ? [`v${at}`] : []));
    const path = `/${segments.map((text, at) => text.replace("<", `<v${at}`)).join("/")}${segments.length > 0 && slash ? "/" : ""}`;
    const more = fc.record({
      exact: maybe(one(true), 2),
      methods: maybe(one("GET", "POST")),
      lookalikes: maybe(one("segment")),
      allowEncodedSlash: maybe(one(true), 2),
      issuers: maybe(one("two", ["one", "two"]), 5),
    });
    return fc.tuple(rule(names), more).map(([needs, { issuers, ...rest }]: any) => {
      return { path, ...needs, ...rest, issuers: needs.require && !needs.require.k ? undefined : issuers };
    });
  });
}

export const routeList = (patterns = false) => fc.array(route(patterns), { minLength: 1, maxLength: 4 });

/** A list of routes, and the same after a small edit. */
export const editedRoutes = (patterns = false) =>
  fc
    .tuple(routeList(patterns), route(patterns), fc.nat(3), fc.nat(3), fc.nat(7))
    .map(([routes, fresh, from, to, kind]) => {
      const edited = [...routes];
      const at = from % routes.length;
      const flip = (key, value) => (edited[at] = { ...routes[at], [key]: routes[at][key] ? undefined : value });
      [
        () => edited.splice(at, 0, fresh),
        () => edited.splice(to, 0, ...edited.splice(at, 1)),
        () => edited.reverse(),
        () => edited.splice(at, 1, fresh),
        () => flip("exact", true),
        () => flip("lookalikes", "segment"),
        () => flip("allowEncodedSlash", true),
        () => flip("methods", "GET"),
      ][kind]();
      return [routes, edited];
    });

export const ISSUERS = { one: { key: "issuer.pem" }, two: { key: "stranger.pem" } };

const WORDS = ["a", "A", "ab", "Ab", "b", "z", "az", "a.x", "a;p", "z;p", ";p", "a%2Fb", "%2F"];
const longer = (paths) => paths.flatMap((path) => WORDS.map((word) => `${path}/${word}`));
const stems = [...longer([""]), ...longer(longer([""])), ...longer(longer(longer([""])))];

/** Every path of up to three segments from a small alphabet. */
export const SMALL_PATHS = ["/", ...stems.flatMap((path) => [path, `${path}/`])];
