import { createServer, type Server } from "node:http";
import { AggregatorRegistry, Counter, Gauge, Registry } from "prom-client";
import type { Snapshot } from "../proxy/telemetry/metrics.ts";
import type { LoadedConfig } from "../proxy/request/loaded-config.ts";
import type { AcmeStatus } from "../tls/acme/renewals.ts";

/** What the admin port reports on. */
export interface Status {
  readonly isReady: boolean;
  readonly loaded: LoadedConfig;
  readonly reloads: { readonly ok: number; readonly failed: number; readonly lastFailed: boolean };
  readonly droppedLines: number;
  measure(): Promise<Snapshot[]>;
  acmeStatuses(): Promise<AcmeStatus[]>;
}

export function createAdminServer(status: Status): Server {
  const answer = async (path: string): Promise<[number, string]> => {
    if (path === "/healthz") return [200, "ok\n"];
    if (path === "/readyz") return status.isReady ? [200, "ok\n"] : [503, "not ready\n"];
    if (path !== "/metrics") return [404, "this port has /healthz, /readyz and /metrics\n"];
    return [
      200,
      await AggregatorRegistry.aggregate([
        await ownMetrics(status, await status.acmeStatuses()),
        ...(await status.measure()),
      ]).metrics(),
    ];
  };
  return createServer({ headersTimeout: 10_000, requestTimeout: 10_000 }, (request, response) => {
    void answer(request.url!.split("?")[0]!)
      .catch((error: Error): [number, string] => [500, `${error.message}\n`])
      .then(([code, text]) => response.writeHead(code, { "Content-Type": Registry.PROMETHEUS_CONTENT_TYPE }).end(text));
  });
}

function ownMetrics({ loaded, reloads, droppedLines }: Status, acme: readonly AcmeStatus[]): Promise<Snapshot> {
  const registry = new Registry();
  const registers = [registry];
  new Counter({ name: "jwtd_reloads_total", help: "Reloads that took effect.", registers }).inc(reloads.ok);
  new Counter({ name: "jwtd_reload_failures_total", help: "Reloads that did not.", registers }).inc(reloads.failed);
  new Gauge({ name: "jwtd_last_reload_failed", help: "1 while the files differ from what is served.", registers }).set(
    Number(reloads.lastFailed),
  );
  new Counter({ name: "jwtd_log_lines_dropped_total", help: "Lines that the log did not take.", registers }).inc(
    droppedLines,
  );
  const expiry = new Gauge({
    name: "jwtd_certificate_expiry_timestamp_seconds",
    help: "When the host's certificate expires.",
    labelNames: ["host"],
    registers,
  });
  for (const [host, expires] of loaded.certificates?.expiries ?? []) expiry.set({ host }, expires / 1000);
  if (acme.length > 0) {
    const help = "Orders for the host's certificate that have failed since the last good one.";
    const failed = new Gauge({ name: "jwtd_acme_failures", help, labelNames: ["host"], registers });
    for (const { host, expiry: expires, failures } of acme) {
      if (expires !== undefined) expiry.set({ host }, expires / 1000);
      failed.set({ host }, failures);
    }
  }
  return registry.getMetricsAsJSON();
}
