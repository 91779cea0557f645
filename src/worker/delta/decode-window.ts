// Rebuilds one window from its body and the reference pages that it names.

import { hasCode } from "../../shared/errors.ts";
import { free, sole } from "../core/buffers.ts";
import { crc32 } from "../core/crc.ts";
import { damagedPack } from "./binary.ts";
import { decompress } from "./codecs/brotli.ts";
import { decodeCopy } from "./codecs/copy.ts";
import { decodePatch } from "./codecs/patch.ts";
import { decodeVcdiff } from "./codecs/vcdiff.ts";
import type { Codec, TableEntry } from "./format.ts";
import { maxTokenBytes } from "./tokens/index.ts";
import { TOKEN_VIEWS } from "./views.ts";
import { decodeZstd } from "./zstd/decode.ts";
import { maxBodyBytes } from "./zstd/format.ts";

type Decoder = (plain: Uint8Array, pages: Uint8Array[], maxBytes: number) => Uint8Array;

const DECODERS: Record<Codec, Decoder> = {
  literal: (plain) => plain,
  copy: decodeCopy,
  vcdiff: decodeVcdiff,
  patch: decodePatch,
  zstd: decodeZstd,
};

/** Returns the window once its length and CRC-32 have matched the entry's. Throws otherwise. */
export function decodeWindow(entry: TableEntry, body: Uint8Array, pages: Uint8Array[]): Uint8Array {
  const length = entry.covers;
  const maxBytes = entry.view === "raw" ? length : maxTokenBytes(length);
  const maxPlainBytes = entry.codec === "zstd" ? maxBodyBytes(length) : maxBytes + 64;
  try {
    const plain = entry.compression === "brotli" ? decompress(body, maxPlainBytes) : body;
    const viewed = DECODERS[entry.codec](plain, pages, maxBytes);
    const raw = entry.view === "raw" ? viewed : sole(TOKEN_VIEWS[entry.view].detokenize(viewed, length));
    for (const step of [plain, viewed]) if (step !== raw) free(step);
    if (raw.length !== length || crc32(raw) !== entry.check) throw damagedPack("rebuilds the wrong bytes");
    return raw;
  } catch (error) {
    throw hasCode(error, "DataDamaged", "InternalError") ? error : damagedPack("cannot be decoded", error);
  }
}
