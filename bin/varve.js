#!/usr/bin/env node
// A checkout runs its sources where Node can, so that the command never lags behind them.

import { existsSync } from "node:fs";

const source = new URL("../src/cli/main.ts", import.meta.url);
const program =
  process.features.typescript && existsSync(source)
    ? source
    : new URL("../dist/cli/main.js", import.meta.url);
await import(program.href);
