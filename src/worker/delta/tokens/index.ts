// The token view: one page of a content with deflate's Huffman layer undone. See docs/token-view.md.

export { alignTokens } from "./align.ts";
export { detokenize } from "./detokenize.ts";
export { MAX_STATE_BYTES, maxTokenBytes } from "./format.ts";
export { INITIAL_STATE, isInStoredBlock, type TokenizedPage, type TokenState, tokenize } from "./tokenize.ts";
