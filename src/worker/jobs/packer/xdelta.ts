import module from "xdelta3-wasm/src/native/xdelta3.wasm";
import { Xdelta } from "../../delta/codecs/xdelta.ts";

/** The isolate's one instance of xdelta's WASM. The packer encodes with it. */
export const xdelta = new Xdelta(module);
