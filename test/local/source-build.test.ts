import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { expect, it } from "vitest";
import { cachedBuild } from "../../src/local/source-build.ts";
import { folderWith } from "../cli/support.ts";

it("builds a checkout again only when it has changed, and keeps one build", async () => {
  const root = folderWith({ "src/deep/a.ts": "one", "wrangler.toml": "" });
  let builds = 0;
  const current = async () => {
    const folder = await cachedBuild(root, async (draft) => {
      writeFileSync(`${draft}/out`, readFileSync(`${root}/src/deep/a.ts`));
      if (++builds === 3) writeFileSync(`${root}/src/deep/a.ts`, "saved during the build");
    });
    return [readFileSync(`${folder}/out`, "utf8"), builds];
  };
  expect([await current(), await current()]).toEqual([
    ["one", 1],
    ["one", 1],
  ]);
  writeFileSync(`${root}/src/deep/a.ts`, "two");
  expect(await current()).toEqual(["two", 2]);
  writeFileSync(`${root}/wrangler.toml`, "changed");
  expect(await current()).toEqual(["saved during the build", 4]);
  expect(readdirSync(`${root}/build`, { recursive: true })).toHaveLength(3);
});
