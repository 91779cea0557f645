// The hot loops, in AssemblyScript. src/worker/core/kernels.ts calls them, and declares these exports for TypeScript.
// The language has no `import type`, so the linter does not ask for it here.
//
// A kernel allocates nothing. Its tables are static, and its caller hands it buffers, each followed by `SLACK_BYTES`
// that it may read and overwrite. There are no bounds checks, so on any input a kernel must itself stay within its
// buffers and terminate. Its globals are valid only within one `withKernels` call.
//
// "Results:" in a comment lists what a kernel leaves in `results`. To "refuse" is to call `refuse` (heap.ts).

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
