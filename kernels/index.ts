// The hot loops, in AssemblyScript. src/core/kernels.ts calls them, and declares these exports for TypeScript.
//
// A kernel allocates nothing. Its tables are static, and its caller hands it buffers, each followed by
// `SLACK_BYTES` that it may read and overwrite. Nothing checks an index for it, so it must stay within those
// and end, whatever they hold. It keeps nothing from one call to the next.

export { findAnchors } from "./anchors";
export { crc64 } from "./crc64";
export { detokenize } from "./deflate/detokenize";
export { listMatches } from "./deflate/matches";
export { restoreDistances, shiftDistances } from "./deflate/shifts";
export { tokenize } from "./deflate/tokenize";
export { FIRST_FREE_BYTE, RESULTS, refused, SLACK_BYTES } from "./heap";
