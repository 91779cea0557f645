// `#kernels` in the Worker, which may not compile WASM itself. package.json chooses between this and node.js.

export { default } from "../../../../build/kernels.wasm";
