// Reads request bodies that are small enough to hold in memory: XML documents and policies. Their digests are
// checked, and their memory is reserved from the isolate's budget.

import { VarveError } from "../../shared/errors.ts";
import { decodeText } from "../../shared/text.ts";
import { fromUtf8 } from "../core/bytes.ts";
import { withReservation } from "../core/memory.ts";
import { collect } from "../core/streams.ts";
import { type ExpectedDigests, expectedDigestsOf } from "./digests/expected.ts";
import { VerifiedBody } from "./digests/verify.ts";
import { MAX_BODY_BYTES } from "./limits.ts";
import type { Call } from "./operation.ts";
import { parseDocument, type XmlNode } from "./xml/read.ts";

/** Decodes XML in the encoding that it declares. Null if it declares none, or is not valid in that one. */
function decodeAsDeclared(bytes: Uint8Array): string | null {
  const label = /^<\?xml [^>]*encoding=["']([\w-]+)/.exec(fromUtf8(bytes.subarray(0, 100)))?.[1];
  try {
    return label ? new TextDecoder(label, { fatal: true, ignoreBOM: false }).decode(bytes) : null;
  } catch {
    // The encoding is unknown or the bytes are invalid. The caller's error, which advises UTF-8, fits both.
    return null;
  }
}

/**
 * Tries Unicode before the declared encoding, since an editor that converts a file does not update the declaration.
 */
function decodeBody(bytes: Uint8Array): string {
  try {
    return decodeText(bytes, "The body");
  } catch (error) {
    const declared = decodeAsDeclared(bytes);
    if (declared === null) throw error;
    return declared;
  }
}

export async function readText(
  call: Call,
  maxBytes = MAX_BODY_BYTES,
  expected?: ExpectedDigests,
): Promise<string> {
  const length = call.payload.length ?? maxBytes;
  if (length > maxBytes) {
    throw new VarveError("MaxMessageLengthExceeded", `The body is larger than ${maxBytes} bytes.`);
  }
  const body = new VerifiedBody(call.payload, expected ?? (await expectedDigestsOf(call)));
  return decodeBody(await collect(withReservation(body, 2 * length), maxBytes));
}

export async function readXml(call: Call, rootName: string, maxBytes?: number): Promise<XmlNode> {
  return parseDocument(await readText(call, maxBytes), rootName);
}

/** For operations whose document may be left out. */
export async function readOptionalXml(call: Call, rootName: string): Promise<XmlNode | null> {
  const text = await readText(call);
  return text.trim() === "" ? null : parseDocument(text, rootName);
}
