import crypto from "node:crypto";
import { syncBuiltinESMExports } from "node:module";
import { callbackify, promisify } from "node:util";
import { memo } from "../../src/base/memo.ts";
import { onCleanup } from "./cleanup.ts";

/** Until the test ends, this process works out each hash once. It suits a test that signs in many times. */
export function rememberScrypt() {
  const [real, known] = [crypto.scrypt, new Map()];
  const use = (scrypt) => {
    crypto.scrypt = scrypt;
    syncBuiltinESMExports();
  };
  use(callbackify((...args) => memo(known, JSON.stringify(args), () => promisify<any>(real)(...args))));
  onCleanup(() => use(real));
}
