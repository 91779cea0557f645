// Reads text as people save it. Web-standard only, so that the command line and the console can share it.

import { VarveError } from "./errors.ts";

/** UTF-16 is recognised without a byte-order mark too: the formats we read start with ASCII, so one byte is 0. */
function encodingOf([first, second]: Uint8Array): string {
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return "utf-16le";
  if ((first === 0xfe && second === 0xff) || (first === 0 && second !== 0)) return "utf-16be";
  return "utf-8";
}

/** Decodes UTF-8 or UTF-16, with or without a byte-order mark. Other encodings are refused, not guessed. */
export function decodeText(bytes: Uint8Array, what = "The text"): string {
  const encoding = encodingOf(bytes);
  try {
    return new TextDecoder(encoding, { fatal: true, ignoreBOM: false }).decode(bytes);
  } catch (cause) {
    const message = `${what} is not valid ${encoding.toUpperCase()}. Save it as UTF-8.`;
    throw new VarveError("InvalidArgument", message, { cause });
  }
}
