// The Worker that every test runs.

export { default } from "../../src/index.ts";
