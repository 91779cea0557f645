// A request's body as it arrives, with any aws-chunked framing still in it. payload.ts decodes it.

import { VarveError } from "../../../shared/errors.ts";
import { sha256Hex } from "./crypto.ts";

/** The largest body that `hash` holds in memory. The caller has not been verified at that point. */
const MAX_UNDECLARED_BYTES = 1024 * 1024;

export function incompleteBody(reason: string, cause?: unknown): VarveError {
  return new VarveError("IncompleteBody", reason, { cause });
}

/** As `concatBytes` in core/bytes.ts, which cannot be imported here because it needs node:buffer. */
export function joinBytes(pieces: readonly Uint8Array[]): Uint8Array {
  const joined = new Uint8Array(pieces.reduce((total, piece) => total + piece.length, 0));
  let offset = 0;
  for (const piece of pieces) {
    joined.set(piece, offset);
    offset += piece.length;
  }
  return joined;
}

export function readLength(name: string, text: string | null | undefined): number | null {
  if (text === null || text === undefined) return null;
  if (/^\d{1,15}$/.test(text)) return Number(text);
  throw new VarveError("InvalidArgument", `${name} must be a number of bytes.`);
}

/** Passes on exactly `length` bytes, or fails. A byte too many is never passed on. */
export async function* ofLength(
  chunks: AsyncIterable<Uint8Array>,
  length: number | null,
  header: string,
): AsyncGenerator<Uint8Array> {
  let received = 0;
  for await (const chunk of chunks) {
    received += chunk.length;
    if (received > (length ?? received)) break;
    yield chunk;
  }
  if (received !== (length ?? received)) {
    throw incompleteBody(`You did not provide the number of bytes specified by the ${header} header.`);
  }
}

export class WireBody {
  /** Null when the client streams without saying how much. */
  readonly length: number | null;
  readonly #source: AsyncIterable<Uint8Array> | null;
  #readAhead: Uint8Array | null = null;

  constructor(source: AsyncIterable<Uint8Array> | null, length: number | null) {
    this.#source = source;
    this.length = source ? length : (length ?? 0);
  }

  /** The body can be read once. */
  read(): AsyncIterable<Uint8Array> {
    return ofLength(this.#arriving(), this.length, "Content-Length");
  }

  /** Reads a small body ahead to hash it, and keeps it for `read`. */
  async hash(): Promise<string> {
    const pieces: Uint8Array[] = [];
    let total = 0;
    for await (const piece of this.read()) {
      total += piece.length;
      if ((this.length ?? total) > MAX_UNDECLARED_BYTES) {
        throw new VarveError(
          "InvalidRequest",
          "Missing required header for this request: x-amz-content-sha256. A body over 1 MiB needs it.",
        );
      }
      pieces.push(piece);
    }
    this.#readAhead = joinBytes(pieces);
    return sha256Hex(this.#readAhead);
  }

  async *#arriving(): AsyncGenerator<Uint8Array> {
    try {
      yield* this.#readAhead ? [this.#readAhead] : (this.#source ?? []);
    } catch (cause) {
      throw incompleteBody("The connection ended before the whole body had arrived.", cause);
    }
  }
}
