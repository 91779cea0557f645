// Cuts a content into windows, which are normally a page long. A zstd block can only be rebuilt whole, so when the
// zstd codec is in use, a window ends before the first block that does not fit into it.

import { free, sole } from "../core/buffers.ts";
import { concatBytes } from "../core/bytes.ts";
import { rechunk } from "../core/streams.ts";
import { type ByteSource, PAGE_BYTES } from "./pages.ts";
import { type Block, type FrameState, findBlocks, OUTSIDE_FRAMES } from "./zstd/blocks.ts";
import { WINDOW_LIMITS } from "./zstd/format.ts";
import { TokenBudget } from "./zstd/token-budget.ts";

export interface Window {
  raw: Uint8Array;
  /** Its compressed zstd blocks. */
  blocks: readonly Block[];
  /** The state in which the search for blocks enters the next window. */
  exit: FrameState;
}

/** The first window of `bytes`. */
function cut(
  bytes: Uint8Array,
  entry: FrameState,
  endsContent: boolean,
): Omit<Window, "raw"> & { end: number } {
  const found = findBlocks(bytes.subarray(0, PAGE_BYTES), entry);
  const budget = new TokenBudget(WINDOW_LIMITS);
  const unfit = found.blocks.find((block) => !budget.take(block));
  if (unfit) {
    const blocks = found.blocks.slice(0, found.blocks.indexOf(unfit));
    return { end: unfit.offset, blocks, exit: unfit.entry };
  }
  return endsContent && bytes.length <= PAGE_BYTES ? { ...found, end: bytes.length } : found;
}

/** Yields 1 to `count` windows from `offset` on. With a null `entry`, zstd blocks are not looked for. */
export async function* readWindows(
  content: ByteSource,
  offset: number,
  count: number,
  entry: FrameState | null,
): AsyncGenerator<Window> {
  const length = Math.min(count * PAGE_BYTES, content.size - offset);
  let [state, read, windows] = [entry, offset, 0];
  let held: Uint8Array = new Uint8Array(0);
  for await (const page of rechunk(content.read({ offset, length }), PAGE_BYTES)) {
    read += page.length;
    if (!state) {
      yield { raw: page, blocks: [], exit: OUTSIDE_FRAMES };
      continue;
    }
    const joined = sole(concatBytes([held, page]));
    free(page);
    const endsContent = read === content.size;
    for (held = joined; held.length >= (endsContent ? 1 : PAGE_BYTES); ) {
      const { end, blocks, exit } = cut(held, state, endsContent);
      yield { raw: sole(held.slice(0, end)), blocks, exit };
      if (++windows === count) return;
      [held, state] = [held.subarray(end), exit];
    }
    held = held.slice();
    free(joined);
  }
}
