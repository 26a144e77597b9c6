// A health check for an image without curl: exits 0 if the URL answers 200.
const { ok } = await fetch(process.argv[2], { signal: AbortSignal.timeout(3000) });
process.exit(ok ? 0 : 1);
