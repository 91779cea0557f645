// A window's source is its pages, joined. Codecs address it by offset without ever making that copy.

/** The parts of the joined pages that a range falls on. */
export function piecesOf(pages: readonly Uint8Array[], offset: number, length: number): Uint8Array[] {
  const pieces: Uint8Array[] = [];
  let start = offset;
  for (const page of pages) {
    if (start < page.length && start + length > 0)
      pieces.push(page.subarray(Math.max(0, start), start + length));
    start -= page.length;
  }
  return pieces;
}
