import module from "xdelta3-wasm/src/native/xdelta3.wasm";
import { Xdelta } from "../../delta/codecs/xdelta.ts";

/** The isolate's one instance. */
export const xdelta = new Xdelta(module);
