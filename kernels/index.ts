// The hot loops, in AssemblyScript. src/worker/core/kernels.ts calls them, and declares these exports for TypeScript.
// The language has no `import type`, so the linter does not ask for it here.
//
// A kernel allocates nothing. Its tables are static, and its caller hands it buffers, each followed by
// `SLACK_BYTES` that it may read and overwrite. Nothing checks an index for it, so it must stay within those
// and end, whatever they hold. Nothing that it keeps outlasts one loan of the heap.

export { findAnchors } from "./anchors";
export { crc64 } from "./crc64";
export { detokenize } from "./deflate/detokenize";
export { listMatches } from "./deflate/matches";
export { restoreDistances, shiftDistances } from "./deflate/shifts";
export { tokenize } from "./deflate/tokenize";
export { FIRST_FREE_BYTE, RESULTS, refused, SLACK_BYTES } from "./heap";
export { applyVcdiff, listVcdiffCopies, openVcdiff } from "./vcdiff";
export { fillZstdGuesses } from "./zstd/guess";
export { defineZstdTable, forgetZstdTables, skimZstdBlock } from "./zstd/heads";
export { decodeZstdMatches, encodeZstdMatches, openZstdModel, ZSTD_MODEL_BYTES } from "./zstd/predict";
export { readZstdBlock } from "./zstd/read-block";
export { findZstdFrame, outlineZstdTokens } from "./zstd/search";
export { addZstdBytes, addZstdGap, closeZstdTokens, openZstdTokens, zstdTokensBytes } from "./zstd/tokens";
export { endZstdWindow, startZstdWindow, writeZstdBlock, writeZstdBytes } from "./zstd/write-block";
