// Anchors are places picked by the bytes before them (a gear hash), so equal stretches of two contents
// have equal anchors wherever they lie. An anchor's fingerprint is a hash of those bytes.
// Stored sketches were made with these very hashes, and are compared with new ones.

const CONTEXT_BYTES: usize = 32;

function mix(value: u32): u32 {
  const first = (value ^ (value >> 16)) * 0x85ebca6b;
  const second = (first ^ (first >> 13)) * 0xc2b2ae35;
  return second ^ (second >> 16);
}

const GEAR = memory.data(256 * 4, 16);
for (let byte: u32 = 0; byte < 256; byte++) store<u32>(4 * byte, mix((byte + 1) * 0x9e3779b1), GEAR);

function roll(hash: u32, byte: u32): u32 {
  return (hash << 1) + load<u32>(4 * byte, GEAR);
}

function fingerprint(end: usize): u32 {
  let hash: u32 = 0;
  for (let at = end - CONTEXT_BYTES; at < end; at += 4) hash = mix(hash + load<u32>(at));
  return hash;
}

/** The address just past the next anchor, or 0. It is where the hash is below `limit`, after a whole context. */
function nextAnchor(from: usize, end: usize, limit: u32): usize {
  if (from + CONTEXT_BYTES > end) return 0;
  let hash: u32 = 0;
  let at = from;
  for (; at < from + CONTEXT_BYTES; at += 4) {
    hash = roll(roll(roll(roll(hash, load<u8>(at)), load<u8>(at, 1)), load<u8>(at, 2)), load<u8>(at, 3));
  }
  for (; at + 4 <= end; at += 4) {
    hash = roll(hash, load<u8>(at));
    if (hash < limit) return at + 1;
    hash = roll(hash, load<u8>(at, 1));
    if (hash < limit) return at + 2;
    hash = roll(hash, load<u8>(at, 2));
    if (hash < limit) return at + 3;
    hash = roll(hash, load<u8>(at, 3));
    if (hash < limit) return at + 4;
  }
  return 0;
}

/**
 * Writes the fingerprints and offsets of about one anchor in 2^spacingBits bytes, and returns how many there
 * are: at most one in 32 bytes.
 */
export function findAnchors(
  bytes: usize,
  length: usize,
  spacingBits: u32,
  prints: usize,
  offsets: usize,
): usize {
  const limit: u32 = 1 << (32 - spacingBits);
  const end = bytes + length;
  let count: usize = 0;
  for (let at = nextAnchor(bytes, end, limit); at !== 0; at = nextAnchor(at, end, limit)) {
    const print = fingerprint(at);
    if (count > 0 && print === load<u32>(prints + 4 * (count - 1))) continue;
    store<u32>(prints + 4 * count, print);
    store<u32>(offsets + 4 * count, at - bytes);
    count++;
  }
  return count;
}
