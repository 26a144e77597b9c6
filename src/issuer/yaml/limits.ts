const MIB = 1024 * 1024;

export const MAX_BYTES = 32 * MIB;
/** Past this many characters a change takes seconds, and a warning says so. */
export const SLOW_LENGTH = 4 * MIB;
/** Past this many, the file is parsed and edited in a thread of its own. */
export const THREAD_LENGTH = MIB / 8;

export const USE_DATABASE = 'move it to a database with "jwtd-ctl store copy"';
