import { readFileSync } from "node:fs";
import { defineConfig, type Plugin } from "vitest/config";

/** Gives code that is tested in Node the module types that wrangler gives the Worker. */
function workerModules(): Plugin {
  return {
    name: "worker-modules",
    enforce: "pre",
    load(id: string): string | undefined {
      if (/\.(sql|txt)$/.test(id)) return `export default ${JSON.stringify(readFileSync(id, "utf8"))};`;
      if (!id.endsWith(".wasm")) return undefined;
      return `import { readFileSync } from "node:fs";
        export default new WebAssembly.Module(readFileSync(${JSON.stringify(id)}));`;
    },
  };
}

/** These need programs from outside npm, or minutes, so each has a script of its own. */
const SEPARATE_SUITES = ["clients", "tools", "browser", "package", "deploy"];

export default defineConfig({
  plugins: [workerModules()],
  test: {
    globalSetup: "test/support/build.ts",
    setupFiles: "test/support/seed.ts",
    server: { deps: { inline: [/\.wasm$/] } },
    // Only ever a guard against hangs: no test measures time.
    testTimeout: 180_000,
    hookTimeout: 180_000,
    expect: { poll: { timeout: 120_000, interval: 50 } },
    maxWorkers: "100%",
    // For the simulation: node:sqlite stands in for D1, and AsyncLocalStorage is costly without context frames.
    execArgv: ["--disable-warning=ExperimentalWarning", "--experimental-async-context-frame"],
    projects: [
      {
        extends: true,
        test: {
          name: "unit",
          include: ["test/**/*.test.ts"],
          exclude: SEPARATE_SUITES.map((name) => `test/${name}/**`),
        },
      },
      ...SEPARATE_SUITES.map((name) => ({
        extends: true as const,
        test: { name, include: [`test/${name}/**/*.test.ts`] },
      })),
    ],
  },
});
