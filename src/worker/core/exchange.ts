import type { LogFields } from "../../shared/log.ts";
import type { Address } from "./address.ts";
import { toHex } from "./bytes.ts";
import { randomBytes } from "./ids.ts";
import type { Runtime } from "./runtime.ts";

/** One HTTP request on its way through the Worker. */
export interface Exchange extends Address {
  readonly request: Request;
  readonly runtime: Runtime;
  readonly requestId: string;
  readonly clientIp: string;
  /** Goes into the request's one log line. Never a secret, and never the query, which may hold one. */
  readonly logged: LogFields;
}

export function newRequestId(): string {
  return toHex(randomBytes(8)).toUpperCase();
}

/** Cloudflare sets this header on every request, replacing the client's. Only a local run lacks it. */
export function clientIpOf(request: Request): string {
  return request.headers.get("cf-connecting-ip") ?? "127.0.0.1";
}
