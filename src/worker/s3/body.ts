// Bodies that are read whole: XML documents and policies.

import { VarveError } from "../../shared/errors.ts";
import { decodeText } from "../../shared/text.ts";
import { fromUtf8 } from "../core/bytes.ts";
import { withReservation } from "../core/memory.ts";
import { collect } from "../core/streams.ts";
import { type Claims, claimsOf } from "./digests/claims.ts";
import { VerifiedBody } from "./digests/verify.ts";
import { MAX_BODY_BYTES } from "./limits.ts";
import type { Call } from "./operation.ts";
import { parseDocument, type XmlNode } from "./xml/read.ts";

/** Null unless the bytes are XML that declares an encoding, and are valid in it. */
function inDeclaredEncoding(bytes: Uint8Array): string | null {
  const label = /^<\?xml [^>]*encoding=["']([\w-]+)/.exec(fromUtf8(bytes.subarray(0, 100)))?.[1];
  try {
    return label ? new TextDecoder(label, { fatal: true, ignoreBOM: false }).decode(bytes) : null;
  } catch {
    // An unknown label or invalid bytes: the advice to save the file as UTF-8 fits both.
    return null;
  }
}

/** Unicode comes first, since an editor that converts a file leaves its declaration as it was. */
function decodeBody(bytes: Uint8Array): string {
  try {
    return decodeText(bytes, "The body");
  } catch (error) {
    const declared = inDeclaredEncoding(bytes);
    if (declared === null) throw error;
    return declared;
  }
}

export async function readText(call: Call, maxBytes = MAX_BODY_BYTES, claims?: Claims): Promise<string> {
  const length = call.payload.length ?? maxBytes;
  if (length > maxBytes) {
    throw new VarveError("MaxMessageLengthExceeded", `The body is larger than ${maxBytes} bytes.`);
  }
  const body = new VerifiedBody(call.payload, claims ?? (await claimsOf(call)));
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
