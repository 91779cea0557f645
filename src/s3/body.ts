// Bodies that are read whole: XML documents and policies.

import { VarveError } from "../core/errors.ts";
import { leased } from "../core/memory.ts";
import { collect } from "../core/streams.ts";
import { decodeText } from "../core/text.ts";
import { type Claims, claimsOf } from "./digests/claims.ts";
import { VerifiedBody } from "./digests/verify.ts";
import { MAX_BODY_BYTES } from "./limits.ts";
import type { Call } from "./operation.ts";
import { parseDocument, type XmlNode } from "./xml/read.ts";

export async function readText(call: Call, maxBytes = MAX_BODY_BYTES, claims?: Claims): Promise<string> {
  const length = call.payload.length ?? maxBytes;
  if (length > maxBytes) {
    throw new VarveError("MaxMessageLengthExceeded", `The body is larger than ${maxBytes} bytes.`);
  }
  const body = new VerifiedBody(call.payload, claims ?? (await claimsOf(call)));
  return decodeText(await collect(leased(body, 2 * length), maxBytes), "The body");
}

export async function readXml(call: Call, rootName: string, maxBytes?: number): Promise<XmlNode> {
  return parseDocument(await readText(call, maxBytes), rootName);
}

/** For operations whose document may be left out. */
export async function readOptionalXml(call: Call, rootName: string): Promise<XmlNode | null> {
  const text = await readText(call);
  return text.trim() === "" ? null : parseDocument(text, rootName);
}
