import { once } from "node:events";
import { request } from "node:https";
import { text } from "node:stream/consumers";
import { setTimeout } from "node:timers/promises";
import { bearer, CA } from "../support/keys.ts";

const CLIENTS = 16;
const any = (items) => items[Math.floor(Math.random() * items.length)];

/** Clients behind a load balancer, and the judge of all that they and the backends see. */
export class Traffic {
  proxies = [];
  good = [];
  bad = [];
  faults = [];
  counts = { allowed: 0, refused: 0, posted: 0, postsFailed: 0, cutMidAnswer: 0 };
  #posts = new Set();
  #next = 0;
  #stopped = false;

  run() {
    return Promise.all(Array.from({ length: CLIENTS }, () => this.#client()));
  }

  stop() {
    this.#stopped = true;
  }

  /** Takes a backend's line of output. */
  arrived(line) {
    if (line.startsWith("forbidden")) this.faults.push(`wrongly allowed: ${line}`);
    if (!line.startsWith("post")) return;
    if (this.#posts.has(line)) this.faults.push(`arrived twice: ${line}`);
    this.#posts.add(line);
  }

  async #client() {
    while (!this.#stopped) {
      const id = this.#next++;
      if (id % 5 === 0) {
        const status = await this.#send("GET", any(this.bad), { "x-forbidden": id });
        if (status === 401 || status === 403) this.counts.refused++;
        else this.faults.push(`a bad token got ${status}`);
      } else if (id % 5 === 1) {
        const status = await this.#send("POST", any(this.good), { "x-post": id });
        if (status === 200 || status === 502) this.counts[status === 200 ? "posted" : "postsFailed"]++;
        else this.faults.push(`a POST got ${status}`);
      } else {
        const status = await this.#send("GET", any(this.good), {});
        if (status === 200) this.counts.allowed++;
        else this.faults.push(`a GET got ${status}`);
      }
      await setTimeout(10);
    }
  }

  async #send(method, token, more) {
    const { port, agent } = any(this.proxies);
    const headers = { host: "api.test", ...bearer(token), ...more };
    // Now and then a new connection, to meet each new certificate.
    const options = {
      host: "127.0.0.1",
      port,
      servername: "api.test",
      ca: CA.cert,
      agent: Math.random() < 0.02 ? false : agent,
    };
    try {
      const [response] = await once(
        request({ ...options, method, path: "/t/007", headers }).end(method === "POST" ? "body" : undefined),
        "response",
      );
      await text(response).catch(() => this.counts.cutMidAnswer++);
      return response.statusCode;
    } catch (error) {
      return error.code;
    }
  }
}
