// Parses multipart/form-data as it arrives: the fields, and then the file as a stream. `Request.formData()` would
// hold the whole file in memory.

import { Buffer } from "node:buffer";
import { VarveError } from "../../../shared/errors.ts";
import { fromUtf8 } from "../../core/bytes.ts";
import { type Chunks, collect } from "../../core/streams.ts";
import { MAX_FORM_FIELD_BYTES } from "../limits.ts";

export interface Form {
  /** By lower-case name. As on AWS, fields after the file are ignored. */
  fields: Map<string, string>;
  fileName: string;
  file: Chunks;
}

function malformed(reason: string): VarveError {
  return new VarveError("MalformedPOSTRequest", `The body is not well-formed multipart/form-data: ${reason}`);
}

class Scanner {
  readonly #source: AsyncIterator<Uint8Array>;
  /**
   * Bytes read but not yet consumed. It starts with a line break, so that the first boundary looks like the others.
   */
  #held: Buffer = Buffer.from("\r\n");
  #fieldBytes = 0;

  constructor(chunks: Chunks) {
    this.#source = chunks[Symbol.asyncIterator]();
  }

  async #readMore(): Promise<void> {
    const next = await this.#source.next();
    if (next.done) throw malformed("it ends before its closing boundary.");
    this.#held = Buffer.concat([this.#held, next.value]);
  }

  #take(length: number): Buffer {
    const taken = this.#held.subarray(0, length);
    this.#held = this.#held.subarray(length);
    return taken;
  }

  async startsWith(text: string): Promise<boolean> {
    while (this.#held.length < text.length) await this.#readMore();
    return this.#held.toString("latin1", 0, text.length) === text;
  }

  /** Yields what comes before `marker`, and consumes the marker. */
  async *until(marker: string): AsyncGenerator<Uint8Array> {
    let at = this.#held.indexOf(marker);
    while (at < 0) {
      // The tail stays, since it may be the start of the marker.
      if (this.#held.length > marker.length) yield this.#take(this.#held.length - marker.length);
      await this.#readMore();
      at = this.#held.indexOf(marker);
    }
    yield this.#take(at + marker.length).subarray(0, at);
  }

  async *#limited(chunks: Chunks): AsyncGenerator<Uint8Array> {
    for await (const chunk of chunks) {
      this.#fieldBytes += chunk.length;
      if (this.#fieldBytes > MAX_FORM_FIELD_BYTES) {
        const message = `The fields before the file have at most ${MAX_FORM_FIELD_BYTES} bytes.`;
        throw new VarveError("MaxPostPreDataLengthExceededError", message);
      }
      yield chunk;
    }
  }

  async textUntil(marker: string): Promise<string> {
    return fromUtf8(await collect(this.#limited(this.until(marker)), MAX_FORM_FIELD_BYTES));
  }

  /** Reads to the end, so that a body which is cut after the file still fails. */
  async drain(): Promise<void> {
    while (!(await this.#source.next()).done);
  }
}

/** The value of `name="…"` or `name=…` among a header's parameters. */
function parameter(header: string, name: string): string | undefined {
  for (const [, found, quoted, bare] of header.matchAll(/; ?([\w*]+)=(?:"([^"]*)"|([^;\s]*))/g)) {
    if (found?.toLowerCase() === name) return quoted ?? bare;
  }
  return undefined;
}

function boundaryOf(contentType: string): string {
  if (!/^multipart\/form-data/i.test(contentType)) {
    throw new VarveError("PreconditionFailed", "A POST to a bucket must be multipart/form-data.");
  }
  const boundary = parameter(contentType, "boundary") ?? "";
  if (!/^[ -~]{1,200}$/.test(boundary)) throw malformed("Content-Type names no boundary.");
  return `\r\n--${boundary}`;
}

export async function readForm(contentType: string, body: Chunks): Promise<Form> {
  const boundary = boundaryOf(contentType);
  const scanner = new Scanner(body);
  async function* file(): AsyncGenerator<Uint8Array> {
    yield* scanner.until(boundary);
    await scanner.drain();
  }

  const fields = new Map<string, string>();
  await scanner.textUntil(boundary);
  while (!(await scanner.startsWith("--"))) {
    const headers = (await scanner.textUntil("\r\n\r\n")).split("\r\n");
    const disposition = headers.find((header) => /^content-disposition:/i.test(header)) ?? "";
    const name = parameter(disposition, "name")?.toLowerCase();
    if (name === undefined) throw malformed("a part has no name.");
    if (name === "file") return { fields, fileName: parameter(disposition, "filename") ?? "", file: file() };
    const earlier = fields.get(name);
    const value = await scanner.textUntil(boundary);
    fields.set(name, earlier === undefined ? value : `${earlier},${value}`);
  }
  throw new VarveError("IncorrectNumberOfFilesInPostRequest", 'A form needs exactly one field named "file".');
}
