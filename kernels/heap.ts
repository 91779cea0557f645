// What all kernels share: the layout of memory, and the way to reject malformed input.

/** Static tables lie below this address, and the caller's buffers from it on. */
export const FIRST_FREE_BYTE: usize = __heap_base;

/** Loops move whole words and vectors, so every buffer is followed by this many spare bytes. */
export const SLACK_BYTES: usize = 64;

/** Tells a refusal from any other trap, which would be a bug. The caller clears it. */
export let refused = false;

/** Ends the call at once, because its input is malformed. */
export function refuse(): void {
  refused = true;
  unreachable();
}

/** Where a kernel leaves its results, if it has several. */
export const RESULTS = memory.data(8 * 4, 16);
export const results = changetype<StaticArray<usize>>(RESULTS);

/** `memory.copy` leaves WASM, which costs more than a short copy. This one may overwrite 15 bytes more. */
export function copyShort(to: usize, from: usize, length: usize): void {
  for (let offset: usize = 0; offset < length; offset += 16)
    v128.store(to + offset, v128.load(from + offset));
}

/** The same for `memory.fill`. `length` is a multiple of 16. */
export function clearShort(start: usize, length: usize): void {
  for (let offset: usize = 0; offset < length; offset += 16) v128.store(start + offset, i8x16.splat(0));
}
