import fc from "fast-check";

const PIECES = "/ / / / . .. %2e %2E admin ADMIN %61dmin pub x ; ;a %3b %2F %25 %252e %41 %C3%A9 ? \\ % .json".split(
  " ",
);

/** Paths made of the pieces that proxies and backends disagree about. */
export const hostilePath = fc
  .array(fc.constantFrom(...PIECES), { maxLength: 8 })
  .map((pieces) => `/${pieces.join("")}`);
