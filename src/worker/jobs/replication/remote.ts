// Signed calls to a target's bucket. None is repeated here: the queue of keys decides when to try again.

import { createHash } from "node:crypto";
import type { XmlElement } from "@rgrove/parse-xml";
import { AwsV4Signer } from "aws4fetch";
import { escapeComponent, keyPath, type Query, queryString } from "../../../contract/escaping.ts";
import type { S3Settings } from "../../../contract/targets.ts";
import { readXml, textOf } from "../../../contract/xml.ts";
import { VarveError } from "../../../shared/errors.ts";
import { MINUTE, SECOND } from "../../../shared/time.ts";
import { fromUtf8, MiB, utf8 } from "../../core/bytes.ts";
import { withAnswer } from "../../core/outbound.ts";
import { type Chunks, chunksOf, collect, readStream, toFixedLengthStream } from "../../core/streams.ts";

/** A call is cut off once no byte has moved for `idleMs`, and however they trickle, after `totalMs`. */
const LIMITS = { idleMs: 15 * SECOND, totalMs: 10 * MINUTE };
/** A call that is this small, and has taken this long, is probably stalled. */
const STALL = { maxBytes: MiB, milliseconds: 2 * SECOND };
/** A listing of 1,000 escaped keys. */
const MAX_DOCUMENT_BYTES = 4 * MiB;
/**
 * Cloudflare's cache would turn a signed HEAD into a GET, and the runtime would unpack a stored gzip object. For
 * reads only: `no-store` adds a Cache-Control header, which an upload would store.
 */
const RAW_READ = { cache: "no-store", encodeResponseBody: "manual" } as const;
const QUOTED_CHARACTERS = 200;

export interface Digests {
  /** Base64. */
  md5: string;
  /** Hex. */
  sha256: string;
}

export interface Payload extends Digests {
  length: number;
  chunks: Chunks;
}

export interface RemoteCall {
  method: "GET" | "HEAD" | "PUT" | "POST" | "DELETE";
  /** Absent for a call on the bucket. */
  key?: string;
  query?: Query;
  headers?: Record<string, string>;
  body?: Payload | string;
  idleMs?: number;
}

export interface RemoteAnswer {
  headers: Headers;
  /** Undefined unless the body is XML. */
  root: XmlElement | undefined;
}

export type Sender = Pick<Remote, "send">;

/** The target's own status and code, if it answered with an error. */
export function refusalOf(error: unknown): { status: number; code: string } | null {
  if (!(error instanceof VarveError) || error.details.TargetStatus === undefined) return null;
  return { status: Number(error.details.TargetStatus), code: error.details.TargetCode ?? "" };
}

/** For `catch`: null in place of a 404. */
export function ifAbsent(error: unknown): null {
  const refusal = refusalOf(error);
  if (refusal?.status === 404 && refusal.code !== "NoSuchBucket") return null;
  throw error;
}

const TRANSIENT_STATUSES = [408, 409, 429];
/** These come with a 400, although the next attempt may well succeed. */
const TRANSIENT_CODES = ["RequestTimeout", "IncompleteBody", "BadDigest", "XAmzContentSHA256Mismatch"];

/** Whether the target refused, and would refuse the same again. */
export function isPermanent(error: unknown): boolean {
  const { status, code } = refusalOf(error) ?? { status: 500, code: "" };
  return (
    (status < 500 || status === 501) &&
    !TRANSIENT_STATUSES.includes(status) &&
    !TRANSIENT_CODES.includes(code)
  );
}

/** For `catch`, on a call that is optional: the access key may lack the right, or the server the feature. */
export function ifRefused(error: unknown): "refused" {
  if (isPermanent(error)) return "refused";
  throw error;
}

export function notS3(lacking: string): VarveError {
  return new VarveError("ServiceUnavailable", `The target's answer has no ${lacking}. Is it an S3 endpoint?`);
}

/** As if the target had said that it lacks the feature. */
export function unsupported(what: string): VarveError {
  return new VarveError("NotImplemented", `The target does not keep ${what}.`, {
    details: { TargetStatus: "501" },
  });
}

function refusal(status: number, root: XmlElement | undefined): VarveError {
  const code = textOf(root, "Code")?.slice(0, QUOTED_CHARACTERS) ?? "";
  const said = textOf(root, "Message")?.slice(0, QUOTED_CHARACTERS);
  const message = `The target answered ${`${status} ${code}`.trim()}${said ? `: ${said}` : "."}`;
  return new VarveError("ServiceUnavailable", message, {
    details: { TargetStatus: String(status), TargetCode: code },
  });
}

function payloadOf(text: string): Payload {
  const bytes = utf8(text);
  const md5 = createHash("md5").update(bytes).digest("base64");
  const sha256 = createHash("sha256").update(bytes).digest("hex");
  return { md5, sha256, length: bytes.length, chunks: chunksOf(bytes) };
}

async function documentIn(body: Chunks): Promise<XmlElement | undefined> {
  return readXml(fromUtf8(await collect(body, MAX_DOCUMENT_BYTES))) ?? undefined;
}

/** Aborts its signal when `feed` is not called in time, or when a stream that it watches fails. */
class Watchdog {
  /** A fault on this side, which the call would report as a lost connection. */
  failure: VarveError | undefined;
  readonly #controller = new AbortController();
  readonly #idleMs: number;
  readonly #deadline = Date.now() + LIMITS.totalMs;
  #timer: ReturnType<typeof setTimeout> | undefined;
  #hasStopped = false;

  constructor(idleMs: number) {
    this.#idleMs = idleMs;
    this.feed();
  }

  get signal(): AbortSignal {
    return this.#controller.signal;
  }

  feed(): void {
    clearTimeout(this.#timer);
    if (this.#hasStopped) return;
    const delay = Math.min(this.#idleMs, this.#deadline - Date.now());
    this.#timer = setTimeout(() => this.#controller.abort(), delay);
  }

  async *watch(chunks: Chunks): AsyncGenerator<Uint8Array> {
    try {
      for await (const chunk of chunks) {
        this.feed();
        yield chunk;
      }
    } catch (error) {
      if (error instanceof VarveError) this.failure ??= error;
      this.#controller.abort();
      throw error;
    }
  }

  stop(): void {
    this.#hasStopped = true;
    this.feed();
  }
}

export class Remote {
  readonly #settings: S3Settings;
  readonly #secret: string;
  readonly #signingKeys = new Map<string, ArrayBuffer>();
  readonly #onStall: () => void;

  /** `onStall` is called when a small call is slow. Such a call still ends within the idle limit. */
  constructor(settings: S3Settings, secret: string, onStall = (): void => {}) {
    this.#onStall = onStall;
    this.#settings = settings;
    this.#secret = secret;
  }

  async send(call: RemoteCall): Promise<RemoteAnswer> {
    const answer = await this.stream(call, async (body, headers) => ({
      headers,
      root: await documentIn(body),
    }));
    // CompleteMultipartUpload can answer 200 and then report an error in the body.
    if (answer.root?.name === "Error") throw refusal(500, answer.root);
    return answer;
  }

  /** Gives a successful answer to `read`. If the request's own body fails, that is the error. */
  async stream<T>(call: RemoteCall, read: (body: Chunks, headers: Headers) => Promise<T>): Promise<T> {
    const { method, body = "", idleMs = LIMITS.idleMs } = call;
    const payload = typeof body === "string" ? payloadOf(body) : body;
    const { url, headers } = await this.#sign(call, payload);
    const watchdog = new Watchdog(idleMs);
    const outgoing = watchdog.watch(payload.chunks);
    const upload = payload.length > 0 ? toFixedLengthStream(outgoing, payload.length) : null;
    // The watchdog has seen a failure of the source, and the call reports any other.
    upload?.done.catch(() => undefined);
    const isRead = method === "GET" || method === "HEAD";
    const init = {
      ...(isRead && RAW_READ),
      method,
      headers,
      body: upload?.readable ?? null,
      signal: watchdog.signal,
    };
    const isShort = payload.length <= STALL.maxBytes && idleMs <= LIMITS.idleMs;
    const stall = isShort ? setTimeout(this.#onStall, STALL.milliseconds) : undefined;
    try {
      return await withAnswer(url, init, async (response) => {
        const chunks = watchdog.watch(response.body ? readStream(response.body) : chunksOf());
        if (response.ok) return read(chunks, response.headers);
        // The status counts, even if the rest of the answer breaks off.
        throw refusal(response.status, await documentIn(chunks).catch(() => undefined));
      });
    } catch (error) {
      throw watchdog.failure ?? error;
    } finally {
      clearTimeout(stall);
      watchdog.stop();
      // Frees the memory and the connections of a body that the target did not take.
      await outgoing.return(undefined);
    }
  }

  async #sign(call: RemoteCall, { md5, sha256 }: Digests): Promise<{ url: string; headers: Headers }> {
    const { url: endpoint, bucket, region, access_key_id } = this.#settings;
    const path = escapeComponent(bucket) + (call.key === undefined ? "" : keyPath(call.key));
    const url = `${endpoint.replace(/\/+$/, "")}/${path}${queryString(call.query ?? {})}`;
    const signer = new AwsV4Signer({
      accessKeyId: access_key_id,
      secretAccessKey: this.#secret,
      service: "s3",
      region,
      cache: this.#signingKeys,
      method: call.method,
      url,
      headers: {
        ...call.headers,
        ...(call.method === "PUT" && { "content-md5": md5 }),
        "x-amz-content-sha256": sha256,
      },
      allHeaders: true,
    });
    // aws4fetch would fold every kind of Unicode space, and servers fold only these.
    signer.canonicalHeaders = signer.signableHeaders
      .map((name) => `${name}:${(signer.headers.get(name) ?? signer.url.host).replace(/[ \t]+/g, " ")}`)
      .join("\n");
    const { headers } = await signer.sign();
    // The platform may rewrite this one, so it is not signed.
    headers.set("accept-encoding", "identity");
    return { url, headers };
  }
}
