import { crc32 as zlibCrc32 } from "node:zlib";
import { KiB } from "./bytes.ts";

/** Below this, setting a stream up costs more than it saves. */
const MIN_STREAMED_BYTES = 64 * KiB;

/** The CRC-32 of the pieces joined. workerd's own is four times as fast as the one it gives node:zlib. */
export async function crc32(...pieces: Uint8Array[]): Promise<number> {
  if (!("DigestStream" in crypto) || pieces.every(({ length }) => length < MIN_STREAMED_BYTES)) {
    return pieces.reduce((crc, piece) => zlibCrc32(piece, crc), 0);
  }
  const stream = new crypto.DigestStream("crc32");
  const writer = stream.getWriter();
  for (const piece of pieces) await writer.write(piece);
  await writer.close();
  return new DataView(await stream.digest).getUint32(0);
}
