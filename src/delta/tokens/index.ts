// The token view: one page of a content with deflate's Huffman layer undone. See docs/token-view.md.

export { alignTokens } from "./align.ts";
export { detokenize } from "./detokenize.ts";
export { maxTokenBytes } from "./format.ts";
export { INITIAL_STATE, MAX_STATE_BYTES, type TokenState } from "./state.ts";
export { type TokenizedPage, tokenize } from "./tokenize.ts";
