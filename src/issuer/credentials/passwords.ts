import { randomBytes, scrypt, timingSafeEqual } from "node:crypto";
import { availableParallelism } from "node:os";
import bcrypt from "bcrypt";
import pLimit from "p-limit";
import { digest } from "../../base/digest.ts";
import type { Reader } from "../db/store.ts";
import { badRequest } from "../model/api-error.ts";

export const BCRYPT_HASH = /^\$2[aby]\$(?:0[4-9]|[12]\d|3[01])\$[./A-Za-z0-9]{53}$/;
export const MIN_PASSWORD = 8;
const MAX_PASSWORD = 1024;
const COST = 10;
const MAX_BCRYPT_BYTES = 72;
/** One of OWASP's settings, the one that takes 16 MiB. */
const SCRYPT = { ln: 14, r: 8, p: 5 };
const SCRYPT_HASH = /^\$scrypt\$ln=(\d+),r=(\d+),p=(\d+)\$([^$]+)\$([^$]+)$/;

/** Hashing shares four threads with file access and signing, and must leave them one. */
const inTurn = pLimit(Math.min(3, availableParallelism()));

/** As the Go and authy calls do it, and as their file holds it. */
export function bcryptHash(password: string): Promise<string> {
  const bytes = Buffer.byteLength(password);
  if (bytes === 0) throw badRequest("the password is empty");
  if (bytes > MAX_BCRYPT_BYTES) {
    throw badRequest(`the password has ${bytes} bytes, and bcrypt would ignore all past ${MAX_BCRYPT_BYTES}`);
  }
  return inTurn(() => bcrypt.hash(password, COST));
}

/** Refuses a password that is too short, too long or common. */
export async function hashNewPassword({ isYaml }: { readonly isYaml: boolean }, password: string): Promise<string> {
  if (isYaml) return bcryptHash(password);
  const hashed = password.normalize("NFKC");
  const { length } = Array.from(hashed);
  if (length < MIN_PASSWORD) throw badRequest(`the password needs ${MIN_PASSWORD} characters or more`);
  if (length > MAX_PASSWORD) throw badRequest(`the password may have ${MAX_PASSWORD} characters at most`);
  const { dictionary } = await import("@zxcvbn-ts/language-common");
  if (dictionary["passwords-common"].includes(hashed.toLowerCase()) || /^(.{1,2})\1+$/su.test(hashed)) {
    throw badRequest("that password is a common one, and is among the first that anyone would guess: choose another");
  }
  const [salt, { ln, r, p }] = [randomBytes(16), SCRYPT];
  const encoded = [salt, await scryptOf(password, salt, SCRYPT)].map((bytes) =>
    bytes.toString("base64").replace(/=+$/, ""),
  );
  return `$scrypt$ln=${ln},r=${r},p=${p}$${encoded.join("$")}`;
}

function scryptOf(password: string, salt: Buffer, { ln, r, p }: typeof SCRYPT): Promise<Buffer> {
  const hash = (): Promise<Buffer> =>
    new Promise((resolve, reject) => {
      scrypt(password.normalize("NFKC"), salt, 32, { N: 2 ** ln, r, p }, (error, key) =>
        error ? reject(error) : resolve(key),
      );
    });
  return inTurn(hash);
}

/** All of a password that counts, in memory of its own. */
export function significantPart(password: string): Buffer {
  return Buffer.from(password.slice(0, 4 * MAX_PASSWORD));
}

export async function checkPassword(password: string | Buffer, hash: string): Promise<boolean> {
  const [, ln, r, p, salt, key] = SCRYPT_HASH.exec(hash) ?? [];
  // htpasswd's $2y$ is $2b$ by another name, and so is Go's $2a$, which does not wrap long passwords.
  if (key === undefined) {
    return inTurn(() => bcrypt.compare(Buffer.from(password).subarray(0, MAX_BCRYPT_BYTES), `$2b$${hash.slice(4)}`));
  }
  const found = await scryptOf(password.toString(), Buffer.from(salt!, "base64"), {
    ln: Number(ln),
    r: Number(r),
    p: Number(p),
  });
  return timingSafeEqual(found, Buffer.from(key, "base64"));
}

/** After a refusal, does the work of each other kind of hash in the store, so that its time does not tell whose name it was. */
export async function padWork({ db }: Reader, checked: string | undefined): Promise<void> {
  const costs = db.selectFrom("credentials").select("cost").where("cost", "is not", null).limit(1);
  const [least, most] = [
    await costs.orderBy("cost").executeTakeFirst(),
    await costs.orderBy("cost", "desc").executeTakeFirst(),
  ];
  if (least?.cost === 0 && !checked?.startsWith("$scrypt")) await scryptOf("", Buffer.alloc(16), SCRYPT);
  const wanted = most?.cost ?? COST;
  if (!checked?.startsWith("$2")) return wanted > 0 ? work(wanted).then(() => undefined) : undefined;
  // Each step of cost doubles the work.
  for (let cost = Number(checked.slice(4, 6)); cost < wanted; cost++) await work(cost);
}

/** A secret that someone chose may be guessable, so it is kept like a password. The digest lifts bcrypt's length limit. */
export async function newClientSecret(
  given: string | undefined,
): Promise<{ secretHash: string; secret: string | undefined }> {
  if (given === "") throw badRequest("the secret is empty");
  const secret = given ?? randomBytes(32).toString("hex");
  return { secretHash: await bcryptHash(digest(secret)), secret: given === undefined ? secret : undefined };
}

function work(cost: number): Promise<string> {
  return inTurn(() => bcrypt.hash("", bcrypt.genSaltSync(cost)));
}
