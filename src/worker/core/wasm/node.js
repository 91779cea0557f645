// `#kernels` in Node. Plain JavaScript, so that a checkout and the package load the same file.

import { readFileSync } from "node:fs";

export default new WebAssembly.Module(
  readFileSync(new URL("../../../../build/kernels.wasm", import.meta.url)),
);
