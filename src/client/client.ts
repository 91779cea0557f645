// A client is plain data: where to send, how to sign and by which transport. Operations are functions
// that take one, so that a bundle holds only those it uses.

import { VarveClientError } from "./errors.ts";

export interface TransportRequest {
  method: string;
  url: string;
  headers: Record<string, string>;
  body?: Uint8Array<ArrayBuffer> | undefined;
  signal?: AbortSignal | undefined;
  /** A transport that can tell calls this with the bytes of `body` sent so far. */
  onSent?: ((bytes: number) => void) | undefined;
  /** A transport that can tell calls this when the server says "100 Continue". */
  onContinue?: (() => void) | undefined;
}

export interface Transport {
  /** Sends one request. It resolves for any HTTP status, and rejects only when no answer came. */
  (request: TransportRequest): Promise<Response>;
  /** True if bodies arrive as sent. `fetch` unpacks those that have a Content-Encoding. */
  keepsEncoding?: boolean;
}

export interface Credentials {
  accessKeyId: string;
  secretAccessKey: string;
  sessionToken?: string | undefined;
}

export interface ClientOptions {
  /** Such as `https://varve.example.workers.dev`. */
  endpoint: string;
  /** Without them requests go unsigned, for public prefixes or a transport that signs in by cookie. */
  credentials?: Credentials | undefined;
  /** For credentials that expire: asked before each request, in place of `credentials`. It does its own caching. */
  credentialProvider?: (() => Promise<Credentials>) | undefined;
  region?: string | undefined;
  /** Where S3 is mounted: `/_/api/s3` for a cookie session. */
  s3Path?: string;
  /** How often a failed request is repeated; twice as often after `SlowDown`. Default 5. */
  retries?: number;
  transport?: Transport;
  /** Cancels every call that has no signal of its own. */
  signal?: AbortSignal | undefined;
}

export interface Client {
  readonly endpoint: string;
  readonly credentials: Credentials | undefined;
  readonly credentialProvider?: (() => Promise<Credentials>) | undefined;
  readonly region: string;
  readonly s3Path: string;
  readonly retries: number;
  readonly transport: Transport;
  readonly signal: AbortSignal | undefined;
  readonly signingKeys: Map<string, ArrayBuffer>;
}

/** Redirects are not followed: a signature holds for one host only. */
const fetchTransport: Transport = ({ url, method, headers, body, signal }) =>
  fetch(url, { method, headers, body: body ?? null, signal: signal ?? null, redirect: "manual" });

export function createClient(options: ClientOptions): Client {
  return {
    endpoint: readEndpoint(options.endpoint),
    credentials: options.credentials,
    credentialProvider: options.credentialProvider,
    region: options.region ?? "us-east-1",
    s3Path: options.s3Path ?? "",
    retries: options.retries ?? 5,
    transport: options.transport ?? fetchTransport,
    signal: options.signal,
    signingKeys: new Map(),
  };
}

function readEndpoint(text: string): string {
  const url = URL.canParse(text) ? new URL(text) : null;
  if (url?.protocol !== "http:" && url?.protocol !== "https:") {
    throw new VarveClientError(
      "InvalidArgument",
      `The endpoint must be a URL that starts with https:// or http://, not "${text}".`,
    );
  }
  return url.origin + url.pathname.replace(/\/$/, "");
}
