// What all kernels share: the terms on which they get memory, and the way in which they turn input down.

/** Static tables lie below this address, and the caller's buffers from it on. */
export const FIRST_FREE_BYTE: usize = __heap_base;

/** Loops move whole words and vectors, so every buffer has this many bytes after the last that counts. */
export const SLACK_BYTES: usize = 64;

/** Tells a refusal from any other trap, which would be a bug. The caller clears it. */
export let refused = false;

/** Ends the call at once, because its input is malformed. */
export function refuse(): void {
  refused = true;
  unreachable();
}
