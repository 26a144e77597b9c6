import { Counter, Gauge, Histogram, type MetricObjectWithValues, type MetricValue, Registry } from "prom-client";
import type { OwnIssuer } from "../../auth/session/own-issuer.ts";
import type { Route } from "../../policy/table.ts";

export type Snapshot = MetricObjectWithValues<MetricValue<string>>[];

/** A gauge's values as of now, each with its one label's value. */
type Readings = () => Iterable<readonly [string, number]>;

export interface Gauges {
  readonly backendsUp: Readings;
  readonly keyAges: Readings;
  readonly feedAges: Readings;
  connections(): number;
  readonly signIns: OwnIssuer["counts"] | undefined;
}

const BUCKETS = [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30];

/** One process's measurements. Every label comes from the table or from a fixed set, so none grows with traffic. */
export class Metrics {
  readonly #registry = new Registry();
  readonly #requests: Counter;
  readonly #durations: Histogram;

  constructor(gauges: Gauges) {
    const registers = [this.#registry];
    this.#requests = new Counter({
      name: "jwtd_requests_total",
      help: "Requests that have ended.",
      labelNames: ["host", "route", "status", "error"],
      registers,
    });
    this.#durations = new Histogram({
      name: "jwtd_request_duration_seconds",
      help: "From a request's headers to the end of its answer.",
      labelNames: ["host", "route"],
      buckets: BUCKETS,
      registers,
    });
    // Of several readings with one label, as of several workers, the worst counts.
    const gauge = (name: string, help: string, label: string, aggregator: "min" | "max", read: Readings): Gauge =>
      new Gauge({
        name,
        help,
        labelNames: [label],
        aggregator,
        registers,
        collect() {
          const worst = new Map<string, number>();
          for (const [key, value] of read()) worst.set(key, Math[aggregator](value, worst.get(key) ?? value));
          this.reset();
          for (const [key, value] of worst) this.set({ [label]: key }, value);
        },
      });
    gauge(
      "jwtd_backend_up",
      "1 if the backend's last connection and health check were good.",
      "backend",
      "min",
      gauges.backendsUp,
    );
    gauge("jwtd_keys_age_seconds", "Since the issuer's keys were fetched.", "issuer", "max", gauges.keyAges);
    gauge("jwtd_revocations_age_seconds", "Since the issuer's feed answered.", "issuer", "max", gauges.feedAges);
    const counter = (name: string, help: string, count: keyof OwnIssuer["counts"]): Counter =>
      new Counter({
        name,
        help,
        registers,
        collect() {
          this.reset();
          this.inc(gauges.signIns![count]);
        },
      });
    if (gauges.signIns) {
      counter("jwtd_sign_ins_total", "Sign-ins at the table's own issuer.", "signIns");
      counter("jwtd_sign_in_failures_total", "Wrong passwords, codes and passkeys there.", "failures");
    }
    const connections: Gauge = new Gauge({
      name: "jwtd_connections",
      help: "Open client connections.",
      registers,
      collect: () => connections.set(gauges.connections()),
    });
  }

  record(
    host: string | undefined,
    route: Route | undefined,
    status: number,
    refusal: { readonly error: string } | undefined,
    milliseconds: number,
  ): void {
    const labels = { host: host ?? "", route: route?.path.source ?? "" };
    this.#requests.inc({ ...labels, status, error: refusal?.error ?? "" });
    this.#durations.observe(labels, milliseconds / 1000);
  }

  snapshot(): Promise<Snapshot> {
    return this.#registry.getMetricsAsJSON();
  }
}
