// One health check of one backend.
import { fieldValue } from "../../http/fields.ts";
import type { HealthCheck } from "../../policy/table.ts";
import type { BodySink, Client, Handler, Outgoing } from "./client.ts";

const MAX_CHECK_TIME = 5000;
/** A gRPC message follows a flag for compression and four bytes of length. */
const FRAME_BYTES = 5;
/** The protobuf tags of `HealthCheckRequest.service` and `HealthCheckResponse.status`. */
const [SERVICE_TAG, STATUS_TAG] = [0x0a, 0x08];
const STATUSES = ["UNKNOWN", "SERVING", "NOT_SERVING", "SERVICE_UNKNOWN"];
const GRPC_FAULTS: Readonly<Record<string, string>> = {
  5: "it does not know that service",
  12: "it does not implement grpc.health.v1.Health",
};

/** What to send, and how to judge the answer. `settle` takes the fault, or undefined for a pass. */
interface Question extends Pick<Handler, "onHead" | "onData" | "onEnd"> {
  readonly request: Outgoing;
  write?(sink: BodySink): void;
}

type Settle = (fault: string | undefined) => void;

/** Rejects with the reason if the backend fails the check. */
export function probe(client: Client, { path, grpcService, host, every }: HealthCheck): Promise<void> {
  return new Promise((resolve, reject) => {
    const settle: Settle = (fault) => (fault === undefined ? resolve() : reject(new Error(fault)));
    const headers = ["User-Agent", "jwtd", ...(host === undefined ? [] : ["Host", host])];
    const question = grpcService === undefined ? askHttp(path, headers, settle) : askGrpc(grpcService, headers, settle);
    let abort: ((error: Error) => void) | undefined;
    let late: Error | undefined;
    const giveUp = (): void => {
      late = new Error("no answer in time");
      reject(late);
      abort?.(late);
    };
    const timer = setTimeout(giveUp, Math.min(Math.max(every, 1000), MAX_CHECK_TIME)).unref();
    client.send(question.request, {
      onStart(cancel, sink) {
        if (late) return cancel(late);
        abort = cancel;
        if (sink) question.write?.(sink);
      },
      onHead: question.onHead,
      onData: question.onData,
      onEnd(trailers) {
        clearTimeout(timer);
        question.onEnd(trailers);
      },
      onError: reject,
    });
  });
}

function askHttp(path: string, headers: string[], settle: Settle): Question {
  return {
    request: { method: "GET", path, headers },
    onHead(status) {
      if (status >= 200) settle(status < 400 ? undefined : `it answered ${status}`);
    },
    onData: () => true,
    onEnd: () => undefined,
  };
}

/** https://github.com/grpc/grpc/blob/master/doc/health-checking.md. The name is ASCII, and short enough for a length of one byte. */
function askGrpc(service: string, headers: string[], settle: Settle): Question {
  const message = service === "" ? [] : [SERVICE_TAG, service.length, ...Buffer.from(service)];
  const body = Buffer.from([0, 0, 0, 0, message.length, ...message]);
  let code: string | undefined;
  let answer = Buffer.alloc(0);
  return {
    request: {
      method: "POST",
      path: "/grpc.health.v1.Health/Check",
      headers: [...headers, "Content-Type", "application/grpc"],
      body: { readableLength: body.length },
    },
    write(sink) {
      sink.stream.write(body);
      sink.end([]);
    },
    onHead(status, _reason, fields) {
      if (status > 200) settle(`it answered ${status}`);
      code = fieldValue(fields, "grpc-status");
    },
    onData(chunk) {
      if (answer.length < FRAME_BYTES + 2) answer = Buffer.concat([answer, chunk]);
      return true;
    },
    onEnd(trailers = []) {
      code ??= fieldValue(trailers, "grpc-status");
      if (code === undefined || !/^\d{1,2}$/.test(code)) return settle("its answer is not gRPC");
      if (code !== "0") return settle(GRPC_FAULTS[code] ?? `it answered grpc-status ${code}`);
      const status = STATUSES[answer[0] === 0 && answer[FRAME_BYTES] === STATUS_TAG ? answer[FRAME_BYTES + 1]! : 0];
      settle(status === "SERVING" ? undefined : `its status is ${status ?? "UNKNOWN"}`);
    },
  };
}
