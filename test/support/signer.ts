// A raw signer, for requests that SDKs refuse to send. It shares no code with the verifier that it tests.

import { createHash, createHmac } from "node:crypto";
import { request as httpRequest } from "node:http";

export interface Credentials {
  accessKeyId: string;
  secretAccessKey: string;
}

/** A list stands for a header that is sent several times. Names are in lower case. */
export type RawHeaders = Record<string, string | string[]>;

export interface RawRequest {
  method: string;
  /** Its path and query are sent exactly as written. */
  url: string;
  headers: RawHeaders;
  body: Buffer;
}

export interface Unsigned {
  method?: string;
  url: string;
  headers?: RawHeaders;
  body?: string | Uint8Array;
}

export interface SignOptions {
  region?: string;
  service?: string;
  date?: Date;
  /** The value of x-amz-content-sha256. By default the body's hash; null signs that hash but omits the header. */
  payloadHash?: string | null;
  /** Signs the query as it is written, as curl before 8.3 does. */
  verbatim?: boolean;
}

export const sha256Hex = (data: string | Uint8Array) => createHash("sha256").update(data).digest("hex");
const hmac = (key: string | Buffer, text: string) => createHmac("sha256", key).update(text).digest();
const encode = (text: string) =>
  encodeURIComponent(text).replace(/[!'()*]/g, (c) => `%${c.charCodeAt(0).toString(16).toUpperCase()}`);

function split(url: string) {
  const [, host = "", path = "", query = ""] = /^\w+:\/\/([^/?]*)([^?]*)\??(.*)$/.exec(url) ?? [];
  return { host, path: path || "/", query };
}

function complete({ method = "GET", url, headers = {}, body = "" }: Unsigned): RawRequest {
  return { method, url, headers: { host: split(url).host, ...headers }, body: Buffer.from(body) };
}

function signingContext(credentials: Credentials, options: SignOptions) {
  const timestamp = (options.date ?? new Date()).toISOString().replace(/[-:]|\.\d+/g, "");
  const steps = [
    timestamp.slice(0, 8),
    options.region ?? "us-east-1",
    options.service ?? "s3",
    "aws4_request",
  ];
  const key = steps.reduce<Buffer>(hmac, Buffer.from(`AWS4${credentials.secretAccessKey}`));
  const signText = (text: string) => hmac(key, text).toString("hex");
  const sign = (suffix: string, ...lines: string[]) =>
    signText([`AWS4-HMAC-SHA256${suffix}`, timestamp, steps.join("/"), ...lines].join("\n"));
  return { timestamp, credential: [credentials.accessKeyId, ...steps].join("/"), sign, signText };
}

function headerLines(headers: RawHeaders) {
  return Object.keys(headers)
    .sort()
    .map((name) => `${name}:${[headers[name]].flat().join(",").trim()}`);
}

const namesOf = (headers: RawHeaders) => Object.keys(headers).sort().join(";");

function canonicalHash({ method, url, headers }: RawRequest, payloadHash: string, verbatim = false) {
  const { path, query } = split(url);
  const pairs = [...new URLSearchParams(query)].map(([name, value]) => `${encode(name)}\0${encode(value)}`);
  const lines = [
    method,
    decodeURIComponent(path).split("/").map(encode).join("/"),
    verbatim ? query : pairs.sort().join("&").replaceAll("\0", "="),
    ...headerLines(headers).map((line) => line.replace(/ +/g, " ")),
    "",
    namesOf(headers),
    payloadHash,
  ];
  return sha256Hex(lines.join("\n"));
}

const withQuery = (url: string, pairs: Record<string, string>) =>
  url +
  (url.includes("?") ? "&" : "?") +
  Object.entries(pairs)
    .map(([name, value]) => `${name}=${encode(value)}`)
    .join("&");

/** Signs every header given. Change the result to imitate the edge, or tampering. */
export function signV4(unsigned: Unsigned, credentials: Credentials, options: SignOptions = {}): RawRequest {
  const request = complete(unsigned);
  const { timestamp, credential, sign } = signingContext(credentials, options);
  const payloadHash = options.payloadHash ?? sha256Hex(request.body);
  request.headers["x-amz-date"] = timestamp;
  if (options.payloadHash !== null) request.headers["x-amz-content-sha256"] = payloadHash;
  const signature = sign("", canonicalHash(request, payloadHash, options.verbatim));
  request.headers.authorization = `AWS4-HMAC-SHA256 Credential=${credential}, SignedHeaders=${namesOf(request.headers)}, Signature=${signature}`;
  return request;
}

export function presignV4(
  unsigned: Unsigned,
  credentials: Credentials,
  options: SignOptions & { expiresIn?: number } = {},
): RawRequest {
  const request = complete(unsigned);
  const { timestamp, credential, sign } = signingContext(credentials, options);
  request.url = withQuery(request.url, {
    "X-Amz-Algorithm": "AWS4-HMAC-SHA256",
    "X-Amz-Credential": credential,
    "X-Amz-Date": timestamp,
    "X-Amz-Expires": String(options.expiresIn ?? 3600),
    "X-Amz-SignedHeaders": namesOf(request.headers),
  });
  request.url += `&X-Amz-Signature=${sign("", canonicalHash(request, options.payloadHash ?? "UNSIGNED-PAYLOAD"))}`;
  return request;
}

export interface ChunkedOptions extends SignOptions {
  chunkBytes?: number;
  /** False for STREAMING-UNSIGNED-PAYLOAD-TRAILER. */
  signed?: boolean;
  /** Such as `{"x-amz-checksum-crc32": "..."}`. */
  trailers?: Record<string, string>;
}

/** Frames the body as aws-chunked. Headers that are given replace the ones it would work out. */
export function signChunked(
  unsigned: Unsigned,
  credentials: Credentials,
  options: ChunkedOptions = {},
): RawRequest {
  const { chunkBytes = 65_536, signed = true, trailers, date = new Date() } = options;
  const data = Buffer.from(unsigned.body ?? "");
  const headers = {
    "content-encoding": "aws-chunked",
    "x-amz-decoded-content-length": String(data.length),
    ...(trailers && { "x-amz-trailer": Object.keys(trailers).join(",") }),
    ...unsigned.headers,
  };
  const payloadHash = signed
    ? `STREAMING-AWS4-HMAC-SHA256-PAYLOAD${trailers ? "-TRAILER" : ""}`
    : "STREAMING-UNSIGNED-PAYLOAD-TRAILER";
  const request = signV4({ method: "PUT", ...unsigned, headers }, credentials, {
    ...options,
    date,
    payloadHash,
  });
  const { sign } = signingContext(credentials, { ...options, date });
  let previous = String(request.headers.authorization).slice(-64);
  const framed: (string | Buffer)[] = [];
  for (let offset = 0; ; offset += chunkBytes) {
    const chunk = data.subarray(offset, offset + chunkBytes);
    previous = sign("-PAYLOAD", previous, sha256Hex(""), sha256Hex(chunk));
    framed.push(chunk.length.toString(16), signed ? `;chunk-signature=${previous}\r\n` : "\r\n");
    if (chunk.length === 0) break;
    framed.push(chunk, "\r\n");
  }
  const lines = headerLines(trailers ?? {});
  if (signed && trailers) {
    lines.push(`x-amz-trailer-signature:${sign("-TRAILER", previous, sha256Hex(`${lines.join("\n")}\n`))}`);
  }
  framed.push(...lines.map((line) => `${line}\r\n`), "\r\n");
  return { ...request, body: Buffer.concat(framed.map((piece) => Buffer.from(piece))) };
}

const signatureV2 = (credentials: Credentials, text: string) =>
  createHmac("sha1", credentials.secretAccessKey).update(text).digest("base64");

function textV2({ method, url, headers }: RawRequest, date: string, resource = split(url).path) {
  const amzLines = headerLines(headers).filter((line) => line.startsWith("x-amz-"));
  return [
    method,
    headers["content-md5"] ?? "",
    headers["content-type"] ?? "",
    date,
    ...amzLines,
    resource,
  ].join("\n");
}

/** `resource` is the URL's path unless given: give it for a sub-resource or a virtual host. */
export function signV2(unsigned: Unsigned, credentials: Credentials, resource?: string): RawRequest {
  const request = complete({ ...unsigned, headers: { date: new Date().toUTCString(), ...unsigned.headers } });
  const date = "x-amz-date" in request.headers ? "" : String(request.headers.date);
  request.headers.authorization = `AWS ${credentials.accessKeyId}:${signatureV2(credentials, textV2(request, date, resource))}`;
  return request;
}

export function presignV2(
  unsigned: Unsigned,
  credentials: Credentials,
  { expiresIn = 3600, resource }: { expiresIn?: number; resource?: string } = {},
): RawRequest {
  const request = complete(unsigned);
  const Expires = String(Math.floor(Date.now() / 1000) + expiresIn);
  const Signature = signatureV2(credentials, textV2(request, Expires, resource));
  return {
    ...request,
    url: withQuery(request.url, { AWSAccessKeyId: credentials.accessKeyId, Expires, Signature }),
  };
}

export interface FormPolicy {
  expiration?: string;
  conditions?: unknown[];
}

/** The fields that sign a POST form. Conditions for the x-amz- ones are added to the policy. */
export function signFormV4(policy: FormPolicy, credentials: Credentials, options: SignOptions = {}) {
  const { timestamp, credential, signText } = signingContext(credentials, options);
  const fields = {
    "x-amz-algorithm": "AWS4-HMAC-SHA256",
    "x-amz-credential": credential,
    "x-amz-date": timestamp,
  };
  const conditions = [
    ...(policy.conditions ?? []),
    ...Object.entries(fields).map(([name, value]) => ({ [name]: value })),
  ];
  const encoded = Buffer.from(JSON.stringify({ ...policy, conditions })).toString("base64");
  return { ...fields, policy: encoded, "x-amz-signature": signText(encoded) };
}

export function signFormV2(policy: FormPolicy, credentials: Credentials) {
  const encoded = Buffer.from(JSON.stringify(policy)).toString("base64");
  return {
    AWSAccessKeyId: credentials.accessKeyId,
    policy: encoded,
    signature: signatureV2(credentials, encoded),
  };
}

export interface RawResponse {
  status: number;
  headers: Record<string, string | string[] | undefined>;
  body: Buffer;
  text: string;
  /** Of an S3 or JSON error. */
  code: string | undefined;
}

/** Sends a request as it stands: the path unresolved, header values as UTF-8, and `host` as given. */
export function send(unsent: Unsigned, { encoding = "utf8" }: { encoding?: BufferEncoding } = {}) {
  const { method, url, headers, body } = complete(unsent);
  const { path, query } = split(url);
  const framing =
    "transfer-encoding" in headers || method === "GET" ? {} : { "content-length": String(body.length) };
  const lines = Object.entries({ ...framing, ...headers }).flatMap(([name, values]) =>
    [values].flat().flatMap((value) => [name, Buffer.from(value, encoding).toString("latin1")]),
  );
  return new Promise<RawResponse>((resolve, reject) => {
    const options = { method, path: query ? `${path}?${query}` : path, headers: lines, agent: false };
    const request = httpRequest(new URL(url).origin, options, (response) => {
      response.toArray().then((chunks) => {
        const received = Buffer.concat(chunks);
        const text = received.toString();
        const code = /(?:<Code>|"code":")(\w+)/.exec(text)?.[1];
        resolve({ status: response.statusCode ?? 0, headers: response.headers, body: received, text, code });
      }, reject);
    });
    request.on("error", reject).end(body);
  });
}
