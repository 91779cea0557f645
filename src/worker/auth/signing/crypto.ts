// The few primitives that signatures need, on WebCrypto alone, so that they also run in a browser.

const encoder = new TextEncoder();

export const EMPTY_SHA256 = "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855";

type Data = string | Uint8Array;

function bytesOf(data: Data): Uint8Array<ArrayBuffer> {
  return (typeof data === "string" ? encoder.encode(data) : data) as Uint8Array<ArrayBuffer>;
}

export function hex(bytes: Uint8Array): string {
  let text = "";
  for (const byte of bytes) text += byte.toString(16).padStart(2, "0");
  return text;
}

export async function sha256Hex(data: Data): Promise<string> {
  return hex(new Uint8Array(await crypto.subtle.digest("SHA-256", bytesOf(data))));
}

/** A keyed hash whose key is already imported. */
export type Hmac = (message: string) => Promise<Uint8Array>;

export async function hmacWith(secret: Data, hash: "SHA-1" | "SHA-256" = "SHA-256"): Promise<Hmac> {
  const key = await crypto.subtle.importKey("raw", bytesOf(secret), { name: "HMAC", hash }, false, ["sign"]);
  return async (message) => new Uint8Array(await crypto.subtle.sign("HMAC", key, bytesOf(message)));
}

/** Takes a time that depends only on the length of `expected`. Hash first where that length is secret. */
export function equalInConstantTime(expected: string, given: string): boolean {
  let difference = expected.length ^ given.length;
  for (let index = 0; index < expected.length; index++) {
    difference |= expected.charCodeAt(index) ^ given.charCodeAt(index);
  }
  return difference === 0;
}
