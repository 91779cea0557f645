import { gzipSync } from "node:zlib";
import { expect, it } from "vitest";
import { useServer } from "../support/server.ts";

const BUDGET_BYTES = 150_000;
const server = useServer();

it("stays under 150 KB compressed, page and assets together", async () => {
  const page = await (await fetch(`${server.url}/_/`)).text();
  const assets = [...page.matchAll(/(?:href|src)="([^"]+)"/g)].map(([, path]) => fetch(server.url + path));
  assets.push(fetch(`${server.url}/_/assets/save.js`));
  const texts = [page, ...(await Promise.all(assets.map(async (asset) => (await asset).text())))];
  expect(texts).toHaveLength(5);
  expect(texts.reduce((sum, text) => sum + gzipSync(text).length, 0)).toBeLessThan(BUDGET_BYTES);
});

it("allows scripts from its own folder only, nothing inline, and no framing", async () => {
  const policy = (await fetch(`${server.url}/_/buckets/any`)).headers.get("content-security-policy");
  expect(policy.split("; ")).toEqual(
    expect.arrayContaining([
      "default-src 'none'",
      `script-src ${new URL(server.url).host}/_/assets/`,
      "frame-ancestors 'none'",
    ]),
  );
  expect(policy).not.toContain("unsafe");
});

it("answers 304 for an asset that the browser has, and 404 for one that does not exist", async () => {
  const url = `${server.url}/_/assets/app.js`;
  const etag = (await fetch(url, { method: "HEAD" })).headers.get("etag");
  expect((await fetch(url, { headers: { "if-none-match": `W/${etag}` } })).status).toBe(304);
  expect((await fetch(`${server.url}/_/assets/other.js`)).status).toBe(404);
});
