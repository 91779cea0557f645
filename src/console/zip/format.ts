// Writes a zip as a stream, by PKWARE's APPNOTE. Files are stored as they are, so the length is known before the
// first byte, and each file's CRC follows its bytes. Zip64 records appear only where a number needs them.

export interface ZipEntry {
  /** Safe and unique already. A folder's ends in a slash. */
  name: string;
  size: number;
  modified: Date;
}

const MAX_16 = 0xffff;
const MAX_32 = 0xffff_ffff;
const VERSION = { plain: 20, zip64: 45 };
const MADE_ON_UNIX = 0x300;
/** The CRC and sizes follow the data, and names are UTF-8. */
const FLAGS = 0x0808;
const UNIX_MODES = { file: 0o100644, folder: 0o40755 };

const CRC_TABLE = Int32Array.from({ length: 256 }, (_, byte) => {
  let crc = byte;
  for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? 0xedb88320 : 0);
  return crc;
});

function crc32(bytes: Uint8Array, previous: number): number {
  let crc = ~previous;
  for (let at = 0; at < bytes.length; at++)
    crc = (crc >>> 8) ^ (CRC_TABLE[(crc ^ (bytes[at] ?? 0)) & 0xff] ?? 0);
  return ~crc >>> 0;
}

function littleEndian(width: number): (...values: number[]) => number[] {
  return (...values) => {
    const bytes: number[] = [];
    for (const value of values) {
      for (let rest = value, place = 0; place < width; place++, rest = Math.floor(rest / 256))
        bytes.push(rest & 0xff);
    }
    return bytes;
  };
}

const [u16, u32, u64] = [littleEndian(2), littleEndian(4), littleEndian(8)];
const encoder = new TextEncoder();

function record(...fields: ArrayLike<number>[]): Uint8Array {
  const bytes = new Uint8Array(fields.reduce((sum, { length }) => sum + length, 0));
  let at = 0;
  for (const field of fields) {
    bytes.set(field, at);
    at += field.length;
  }
  return bytes;
}

/** Local time to two seconds, which is all that some programs read. */
function dosTime(time: Date): number[] {
  return u16(
    (time.getHours() << 11) | (time.getMinutes() << 5) | (time.getSeconds() >> 1),
    (Math.max(0, time.getFullYear() - 1980) << 9) | ((time.getMonth() + 1) << 5) | time.getDate(),
  );
}

/** The time in UTC, and the numbers that are too large for their own fields. */
function extraFields({ modified }: ZipEntry, large: number[]): Uint8Array {
  const zip64 = large.length > 0 ? [...u16(1, 8 * large.length), ...u64(...large)] : [];
  return record(zip64, u16(0x5455, 5), [1], u32(Math.floor(modified.getTime() / 1000)));
}

function localHeader(entry: ZipEntry): Uint8Array {
  const large = entry.size >= MAX_32;
  const [name, extra] = [encoder.encode(entry.name), extraFields(entry, large ? [0, 0] : [])];
  const size = large ? MAX_32 : 0;
  return record(
    u32(0x04034b50),
    u16(large ? VERSION.zip64 : VERSION.plain, FLAGS, 0),
    dosTime(entry.modified),
    u32(0, size, size),
    u16(name.length, extra.length),
    name,
    extra,
  );
}

function dataDescriptor({ size }: ZipEntry, crc: number): Uint8Array {
  return record(u32(0x08074b50, crc), (size >= MAX_32 ? u64 : u32)(size, size));
}

function directoryRecord(entry: ZipEntry, crc: number, offset: number): Uint8Array {
  const large = Math.max(entry.size, offset) >= MAX_32;
  const [name, extra] = [
    encoder.encode(entry.name),
    extraFields(entry, large ? [entry.size, entry.size, offset] : []),
  ];
  const size = large ? MAX_32 : entry.size;
  return record(
    u32(0x02014b50),
    u16(MADE_ON_UNIX | VERSION.zip64, large ? VERSION.zip64 : VERSION.plain, FLAGS, 0),
    dosTime(entry.modified),
    u32(crc, size, size),
    u16(name.length, extra.length, 0, 0, 0),
    u32(UNIX_MODES[entry.name.endsWith("/") ? "folder" : "file"] * 0x10000, large ? MAX_32 : offset),
    name,
    extra,
  );
}

function endRecords(count: number, length: number, offset: number): Uint8Array {
  const shortCount = Math.min(count, MAX_16);
  const end = record(
    u32(0x06054b50),
    u16(0, 0, shortCount, shortCount),
    u32(Math.min(length, MAX_32), Math.min(offset, MAX_32)),
    u16(0),
  );
  if (count < MAX_16 && Math.max(length, offset) < MAX_32) return end;
  const end64 = record(
    u32(0x06064b50),
    u64(44),
    u16(MADE_ON_UNIX | VERSION.zip64, VERSION.zip64),
    u32(0, 0),
    u64(count, count, length, offset),
  );
  const locator = record(u32(0x07064b50, 0), u64(offset + length), u32(1));
  return record(end64, locator, end);
}

export function zipLength(entries: readonly ZipEntry[]): number {
  let [offset, directory] = [0, 0];
  for (const entry of entries) {
    directory += directoryRecord(entry, 0, offset).length;
    offset += localHeader(entry).length + entry.size + dataDescriptor(entry, 0).length;
  }
  return offset + directory + endRecords(entries.length, directory, offset).length;
}

/** The directory, which makes it a zip, is written only once every file has come whole. */
export async function* zipChunks<Entry extends ZipEntry>(
  entries: readonly Entry[],
  read: (entry: Entry, index: number) => AsyncIterable<Uint8Array> | Iterable<Uint8Array>,
): AsyncGenerator<Uint8Array> {
  const written: { entry: Entry; crc: number; offset: number }[] = [];
  let offset = 0;
  for (const [index, entry] of entries.entries()) {
    const header = localHeader(entry);
    yield header;
    let [crc, size] = [0, 0];
    for await (const chunk of read(entry, index)) {
      size += chunk.length;
      if (size > entry.size) break;
      crc = crc32(chunk, crc);
      yield chunk;
    }
    if (size !== entry.size) throw new Error(`${entry.name} changed while the zip was being made.`);
    const descriptor = dataDescriptor(entry, crc);
    yield descriptor;
    written.push({ entry, crc, offset });
    offset += header.length + size + descriptor.length;
  }
  let length = 0;
  for (const place of written) {
    const listed = directoryRecord(place.entry, place.crc, place.offset);
    length += listed.length;
    yield listed;
  }
  yield endRecords(written.length, length, offset);
}
