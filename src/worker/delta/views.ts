// The two views that turn deflate streams into tokens. `ReferenceIndex` chooses one for each reference.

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
