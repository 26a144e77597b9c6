// What a folder of `jwtd-ctl new` holds.
export const TABLE = "routes.yaml";
export const STORE = "jwtd.db";
export const CERTS = "certs";
/** The name of the folder's issuer in the table. */
export const OWN_ISSUER = "own";
/** For `.gitignore`. */
export const SECRET_FILES = [`/${CERTS}/`, "/state/", `/${STORE}*`];

/** The store of a folder that `jwtd-ctl upgrade` has yet to turn into this shape. */
export const OLD_STORE = "jwtd-store.yml";
