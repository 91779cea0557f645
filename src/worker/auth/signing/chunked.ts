// Decodes aws-chunked bodies. Data passes through as views of what arrived, and is hashed on the way, so a
// chunk of any claimed size costs no memory. It follows that a chunk's bytes come out before its signature
// is checked: nothing may be kept unless the body ends without an error.

import { VarveError } from "../../../shared/errors.ts";
import { incompleteBody, joinBytes } from "./body.ts";
import { type Seed, signatureMismatch } from "./claim.ts";
import { equalInConstantTime, sha256Hex } from "./crypto.ts";
import { chunkStringToSign, signV4, trailerStringToSign } from "./v4.ts";

/** SHA-256 in steps, which WebCrypto lacks. `createHash("sha256")` of node:crypto is one. */
export interface Hasher {
  update(bytes: Uint8Array): unknown;
  digest(encoding: "hex"): string | Promise<string>;
}

export interface ChunkedOptions {
  /** Null leaves signatures unchecked. */
  seed: Seed | null;
  /** The lower-case names announced by x-amz-trailer. Null where the framing has no trailer. */
  trailerNames: readonly string[] | null;
  /** Receives the trailers once they are checked. */
  trailers: Map<string, string>;
  newHasher(): Hasher;
}

const LINE_FEED = 10;
const MAX_LINE_BYTES = 256;
const MAX_TRAILER_BYTES = 8192;
/** More views than this of one buffer are copied together, so that tiny chunks do not pin large buffers. */
const MAX_VIEWS = 40;
const CHUNK_HEADER = /^([0-9a-fA-F]{1,16})(?:;chunk-signature=([^\r\n]*))?\r\n$/;
const TRAILER_SIGNATURE = "x-amz-trailer-signature";

const decoder = new TextDecoder();

function malformedTrailer(reason: string): VarveError {
  return new VarveError("MalformedTrailerError", `The request's trailing headers are malformed. ${reason}`);
}

class ChunkedDecoder {
  readonly #options: ChunkedOptions;
  #expecting: "header" | "data" | "end of data" | "trailer" = "header";
  /** The framing read so far: part of a line, or of the trailer. */
  #text = "";
  #remaining = 0;
  #hasher: Hasher | null = null;
  #signature = "";
  #previousSignature: string;

  constructor(options: ChunkedOptions) {
    this.#options = options;
    this.#previousSignature = options.seed?.signature ?? "";
  }

  /** The data within `bytes`. */
  async decode(bytes: Uint8Array): Promise<Uint8Array[]> {
    const views: Uint8Array[] = [];
    for (let rest = bytes; rest.length > 0; ) {
      let used: number;
      if (this.#expecting === "data") {
        const view = rest.subarray(0, Math.min(this.#remaining, rest.length));
        this.#takeData(view);
        views.push(view);
        used = view.length;
      } else {
        used = rest.indexOf(LINE_FEED) + 1 || rest.length;
        await this.#takeFraming(rest.subarray(0, used));
      }
      rest = rest.subarray(used);
    }
    return views.length > MAX_VIEWS ? [joinBytes(views)] : views;
  }

  async finish(): Promise<void> {
    if (this.#expecting !== "trailer" || !this.#text.endsWith("\n")) {
      throw incompleteBody("The aws-chunked body ended before its last chunk.");
    }
    const { seed, trailerNames, trailers } = this.#options;
    const received = readTrailer(this.#text);
    const signature = received.get(TRAILER_SIGNATURE) ?? "";
    received.delete(TRAILER_SIGNATURE);
    const missing = trailerNames?.find((name) => !received.has(name));
    if (missing) throw malformedTrailer(`${missing} was announced in x-amz-trailer, but not sent.`);
    const extra = [...received.keys()].find((name) => !trailerNames?.includes(name));
    if (extra) throw malformedTrailer(`${extra} was sent, but not announced in x-amz-trailer.`);
    if (seed && trailerNames) {
      const lines = [...received.keys()].sort().map((name) => `${name}:${received.get(name)}\n`);
      const text = trailerStringToSign(seed.scope, this.#previousSignature, await sha256Hex(lines.join("")));
      await this.#check(seed, text, signature);
    }
    for (const [name, value] of received) trailers.set(name, value);
  }

  #takeData(view: Uint8Array): void {
    this.#hasher?.update(view);
    this.#remaining -= view.length;
    if (this.#remaining === 0) this.#expecting = "end of data";
  }

  async #takeFraming(bytes: Uint8Array): Promise<void> {
    const inTrailer = this.#expecting === "trailer";
    if (this.#text.length + bytes.length > (inTrailer ? MAX_TRAILER_BYTES : MAX_LINE_BYTES)) {
      throw inTrailer ? malformedTrailer(`They pass ${MAX_TRAILER_BYTES} bytes.`) : this.#badFraming();
    }
    this.#text += decoder.decode(bytes);
    if (inTrailer || !this.#text.endsWith("\n")) return;
    const line = this.#text;
    this.#text = "";
    if (this.#expecting === "header") return this.#startChunk(line);
    if (line !== "\r\n") throw this.#badFraming();
    await this.#checkChunk();
    this.#expecting = "header";
  }

  async #startChunk(line: string): Promise<void> {
    const [, size, signature = ""] = CHUNK_HEADER.exec(line) ?? [];
    if (size === undefined) throw this.#badFraming();
    this.#remaining = Number.parseInt(size, 16);
    this.#signature = signature;
    this.#hasher = this.#options.seed && this.#options.newHasher();
    this.#expecting = this.#remaining > 0 ? "data" : "trailer";
    if (this.#remaining === 0) await this.#checkChunk();
  }

  async #checkChunk(): Promise<void> {
    const { seed } = this.#options;
    if (!seed || !this.#hasher) return;
    const text = chunkStringToSign(seed.scope, this.#previousSignature, await this.#hasher.digest("hex"));
    await this.#check(seed, text, this.#signature);
  }

  async #check(seed: Seed, text: string, signature: string): Promise<void> {
    if (!equalInConstantTime(await signV4(seed.secret, seed.scope, text), signature)) {
      throw signatureMismatch({ StringToSign: text }, "A chunk or the trailer changed after it was signed.");
    }
    this.#previousSignature = signature;
  }

  #badFraming(): VarveError {
    return incompleteBody(
      this.#expecting === "header"
        ? "x-amz-content-sha256 announces an aws-chunked body, but a chunk does not start with its size."
        : "A chunk of the aws-chunked body does not have the size that it states.",
    );
  }
}

/** Clients differ in their line endings and blank lines here, and neither is signed. */
function readTrailer(text: string): Map<string, string> {
  const trailers = new Map<string, string>();
  for (const line of text.split("\n")) {
    if (line.trim() === "") continue;
    const colon = line.indexOf(":");
    const name = line.slice(0, colon).trim().toLowerCase();
    if (colon < 1 || trailers.has(name)) throw malformedTrailer("Each must be one line of name:value.");
    trailers.set(name, line.slice(colon + 1).trim());
  }
  return trailers;
}

export async function* decodeChunked(
  body: AsyncIterable<Uint8Array>,
  options: ChunkedOptions,
): AsyncGenerator<Uint8Array> {
  const chunked = new ChunkedDecoder(options);
  for await (const bytes of body) yield* await chunked.decode(bytes);
  await chunked.finish();
}
