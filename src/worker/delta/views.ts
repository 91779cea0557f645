// The views in which deflate is seen through. A reference is seen in the zlib view only if that finds more in it.

import { detokenize, type TokenizedPage, type TokenState, tokenize } from "./tokens/index.ts";
import { detokenizeZlib, tokenizeZlib } from "./zlib/index.ts";

export type TokenView = "tokens" | "zlib";

interface Tokenizer {
  tokenize(page: Uint8Array, entry: TokenState): TokenizedPage;
  detokenize(tokens: Uint8Array, pageBytes: number): Uint8Array;
}

export const TOKEN_VIEWS: Record<TokenView, Tokenizer> = {
  tokens: { tokenize, detokenize },
  zlib: { tokenize: tokenizeZlib, detokenize: detokenizeZlib },
};
