// A second reader of blobs, written to docs/storage-format.md. It shares no code with the product.

import assert from "node:assert/strict";
import { createDecipheriv, createHash, hkdfSync } from "node:crypto";
import { crc32, gunzipSync } from "node:zlib";

const HEADER_BYTES = 28;
const FRAME_BYTES = 262_144;

function idOf(secret: Buffer) {
  return createHash("sha256").update("varve key id").update(secret).digest("hex").slice(0, 16);
}

function openFrame(frame: Buffer, check: Buffer, number: number, binding: string, secret?: Buffer) {
  if (!secret) {
    assert.equal(crc32(Buffer.concat([Buffer.from(`${binding}\n${number}`), frame])), check.readUInt32BE());
    return frame;
  }
  const nonce = Buffer.from(number.toString(16).padStart(24, "0"), "hex");
  const blobKey = Buffer.from(hkdfSync("sha256", secret, "varve blob", binding, 32));
  const cipher = createDecipheriv("aes-256-gcm", blobKey, nonce).setAuthTag(check);
  return Buffer.concat([cipher.update(frame), cipher.final()]);
}

export function openBlob(key: string, stored: Buffer, hexKeys: string[]) {
  assert.equal(stored.toString("latin1", 0, 7), "VARVE\0\x01");
  const secrets = hexKeys.map((hex) => Buffer.from(hex, "hex"));
  const secret = secrets.find((candidate) => idOf(candidate) === stored.toString("hex", 8, 16));
  assert.equal(stored[7], secret ? 1 : 0);
  const length = Number(stored.readBigUInt64BE(16));

  const sizes = [stored.readUInt32BE(24)];
  for (let left = length; left > 0; left -= FRAME_BYTES) sizes.push(Math.min(left, FRAME_BYTES));
  let end = HEADER_BYTES;
  const take = (size: number) => {
    end += size;
    return stored.subarray(end - size, end);
  };
  const [descriptor, ...frames] = sizes.map((size, number) =>
    openFrame(take(size), take(secret ? 16 : 4), number, `${key}\n${length}`, secret),
  );
  assert.equal(end, stored.length);
  return {
    descriptor: JSON.parse(String(descriptor)),
    payload: Buffer.concat(frames),
    encrypted: Boolean(secret),
  };
}

/** A page or the manifest of a snapshot. */
export function parseSnapshotPart(payload: Buffer) {
  return JSON.parse(String(gunzipSync(payload)));
}

/** A piece of the journal, as a blob with its changes. */
export function openPiece(key: string, stored: Buffer, hexKeys: string[]) {
  const [, index, stamp] = /^VARVE JOURNAL (\w{16}) (\w{16})\n$/.exec(stored.toString("latin1", 0, 48)) ?? [];
  const blob = openBlob(`${key}/${index}/${stamp}`, stored.subarray(48), hexKeys);
  return { ...blob, changes: JSON.parse(String(gunzipSync(blob.payload))) };
}
