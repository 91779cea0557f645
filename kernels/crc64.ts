// CRC-64/NVME. WASM has no carry-less multiplication, and tables are slow, so most of a message is removed
// first with XOR alone. Adding a multiple of the CRC's polynomial changes no CRC, and this one has few terms:
//
//   y^767 + y^444 + y^436 + y^381 + y^379 + y^303 + y^276 + y^244 + y^238 + 1, where y = x^8 is one byte
//
// So a byte may be dropped if it is XORed into nine later ones. That leaves only the last 767 for the tables.

const POLYNOMIAL = (u64(0x9a6c9329) << 32) | 0xac4bc9b5;
const DEGREE: usize = 767;
/** The degree, in whole vectors. */
const TAIL_BYTES: usize = 768;

/** Row `n`, column `byte`: the CRC of that byte followed by `n` zeros. */
const TABLE = changetype<StaticArray<u64>>(memory.data(8 * 256 * 8, 16));
const SCRATCH = memory.data(2 * <i32>TAIL_BYTES, 16);

function addByte(crc: u64, byte: u8): u64 {
  return (crc >> 8) ^ TABLE[(<i32>crc ^ byte) & 255];
}

function fillTable(): void {
  for (let byte = 0; byte < 256; byte++) {
    let crc = <u64>byte;
    for (let bit = 0; bit < 8; bit++) crc = (crc >> 1) ^ (crc & 1 ? POLYNOMIAL : 0);
    TABLE[byte] = crc;
  }
  for (let index = 256; index < 8 * 256; index++) TABLE[index] = addByte(TABLE[index - 256], 0);
}

fillTable();

function addBytes(previous: u64, start: usize, end: usize): u64 {
  let crc = previous;
  let at = start;
  for (; at + 8 <= end; at += 8) {
    let word = crc ^ load<u64>(at);
    crc = 0;
    for (let row = 7 * 256; row >= 0; row -= 256, word >>= 8) crc ^= TABLE[row + (<i32>word & 255)];
  }
  for (; at < end; at++) crc = addByte(crc, load<u8>(at));
  return crc;
}

/** The XOR of the earlier bytes that are folded into the vector `DEGREE` bytes after `behind`. */
function inherited(behind: usize): v128 {
  let sum = v128.load(behind);
  sum = v128.xor(sum, v128.load(behind, 238));
  sum = v128.xor(sum, v128.load(behind, 244));
  sum = v128.xor(sum, v128.load(behind, 276));
  sum = v128.xor(sum, v128.load(behind, 303));
  sum = v128.xor(sum, v128.load(behind, 379));
  sum = v128.xor(sum, v128.load(behind, 381));
  sum = v128.xor(sum, v128.load(behind, 436));
  return v128.xor(sum, v128.load(behind, 444));
}

/** Continues the CRC `previous` over a buffer, which it overwrites. */
export function crc64(previous: u64, bytes: usize, length: usize): u64 {
  if (length < 3 * TAIL_BYTES) return ~addBytes(~previous, bytes, bytes + length);
  store<u64>(bytes, load<u64>(bytes) ^ ~previous);

  // The first bytes inherit from before the message, so they are worked out in a copy with zeros in front.
  memory.fill(SCRATCH, 0, TAIL_BYTES);
  memory.copy(SCRATCH + TAIL_BYTES, bytes, TAIL_BYTES);
  fold(SCRATCH + TAIL_BYTES, SCRATCH + 2 * TAIL_BYTES);
  memory.copy(bytes, SCRATCH + TAIL_BYTES, TAIL_BYTES);

  const tail = bytes + ((length - TAIL_BYTES) & ~15);
  fold(bytes + TAIL_BYTES, tail);

  // The last bytes are not dropped, so they must pass nothing on: they are moved away, and leave zeros.
  const tailBytes = bytes + length - tail;
  memory.copy(SCRATCH, tail, tailBytes);
  memory.fill(tail, 0, tailBytes);
  for (let offset: usize = 0; offset < TAIL_BYTES; offset += 16) {
    v128.store(SCRATCH + offset, v128.xor(v128.load(SCRATCH + offset), inherited(tail + offset - DEGREE)));
  }
  return ~addBytes(0, SCRATCH, SCRATCH + tailBytes);
}

function fold(start: usize, end: usize): void {
  for (let at = start; at < end; at += 16) {
    v128.store(at, v128.xor(v128.load(at), inline.always(inherited(at - DEGREE))));
  }
}
