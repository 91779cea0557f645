import { toHex } from "./bytes.ts";
import { VarveError } from "./errors.ts";
import { randomBytes } from "./ids.ts";
import type { LogFields } from "./log.ts";
import type { Runtime } from "./runtime.ts";

/** A request's address, cut from the URL's text: `new URL` would resolve `..` in keys. */
export interface Address {
  secure: boolean;
  /** With the port, if there is one. */
  host: string;
  /** Still percent-encoded. */
  rawPath: string;
  /** Still percent-encoded, without the question mark. */
  rawQuery: string;
}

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

export function addressOf(url: string): Address {
  const [, scheme, host = "", rawPath, rawQuery = ""] =
    /^(\w+):\/\/([^/?]*)([^?]*)(?:\?(.*))?$/s.exec(url) ?? [];
  return { secure: scheme === "https", host, rawPath: rawPath || "/", rawQuery };
}

/** Cloudflare sets this header on every request, replacing the client's. Only a local run lacks it. */
export function clientIpOf(request: Request): string {
  return request.headers.get("cf-connecting-ip") ?? "127.0.0.1";
}

export function percentDecode(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch (cause) {
    throw new VarveError("InvalidURI", "The URL has an escape that is not valid UTF-8.", { cause });
  }
}

/** Decoded pairs in their order, repeats included. A plus is a space, as on AWS. */
export function queryPairs(rawQuery: string): [name: string, value: string][] {
  return rawQuery
    .replaceAll("+", " ")
    .split("&")
    .filter((pair) => pair !== "")
    .map((pair) => {
      const at = pair.includes("=") ? pair.indexOf("=") : pair.length;
      return [percentDecode(pair.slice(0, at)), percentDecode(pair.slice(at + 1))];
    });
}
