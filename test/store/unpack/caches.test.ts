import { describe, expect, test, vi } from "vitest";
import { readSettings } from "../../../src/shared/settings.ts";
import { reserveMemory } from "../../../src/worker/core/memory.ts";
import type { Runtime } from "../../../src/worker/core/runtime.ts";
import type { Content } from "../../../src/worker/store/model.ts";
import { MEMORY_CACHE_BYTES, recall, remember } from "../../../src/worker/store/unpack/memory-cache.ts";
import { SharedCache } from "../../../src/worker/store/unpack/shared-cache.ts";
import { KiB, MiB, noise, sha256 } from "../../support/data.ts";

const REFERENCE = { id: "reference-id", sha256: sha256("reference") } as Content;
const PAGE = noise(KiB);

function cacheOver(entries: Map<string, Uint8Array>, masterKey = "11".repeat(32)) {
  const cache = {
    match: vi.fn(async (url: string) => (entries.has(url) ? new Response(entries.get(url)) : undefined)),
    put: async (url: string, response: Response) => void entries.set(url, await response.bytes()),
    delete: async (url: string) => entries.delete(url),
  };
  const settings = readSettings({ VARVE_AUTHENTICATION: "none", VARVE_MASTER_KEY: masterKey });
  const runtime: object = { cache, settings };
  return { cache, shared: new SharedCache(runtime as Runtime, REFERENCE, "cache") };
}

describe("the shared cache", () => {
  vi.spyOn(console, "error").mockImplementation(() => undefined);

  test("shows neither a page nor whose it is, and is of no use without the deployment's secret", async () => {
    const entries = new Map<string, Uint8Array>();
    await cacheOver(entries).shared.put("raw 0", PAGE);
    const [[url, sealed]] = entries;
    expect(url).not.toMatch(new RegExp(`${REFERENCE.id}|${REFERENCE.sha256}`));
    expect(Buffer.from(sealed).includes(PAGE.subarray(0, 16))).toBe(false);
    expect(await cacheOver(entries).shared.get("raw 0")).toEqual(new Uint8Array(PAGE));
    expect(await cacheOver(entries, "22".repeat(32)).shared.get("raw 0")).toBeNull();
  });

  test.each([
    ["changed", (own: Uint8Array) => own.with(20, own[20] ^ 1)],
    ["cut short", (own: Uint8Array) => own.subarray(0, 5)],
    ["another page's", (_: Uint8Array, other: Uint8Array) => other],
  ])("drops an entry that is %s", async (_, spoil) => {
    const entries = new Map<string, Uint8Array>();
    const { shared } = cacheOver(entries);
    for (const name of ["raw 0", "raw 1"]) await shared.put(name, PAGE);
    const [[url, own], [, other]] = entries;
    entries.set(url, spoil(own, other));
    expect(await shared.get("raw 0")).toBeNull();
    expect(entries.has(url)).toBe(false);
  });

  test("takes a failure for a miss, and stops short of an invocation's 1,000 calls", async () => {
    const { cache, shared } = cacheOver(new Map());
    cache.match.mockRejectedValueOnce(new Error("unavailable"));
    expect(await shared.get("raw 0")).toBeNull();
    for (let page = 0; page < 1200; page++) await shared.get(`raw ${page}`);
    expect(cache.match.mock.calls.length).toBeLessThan(1000);
  });
});

test("the memory cache keeps the newest entries intact, and no more than its size", () => {
  const sizeOf = (entry: number) => 100 * KiB + ((entry * 7919 * KiB) % (900 * KiB));
  for (let entry = 0; entry < 100; entry++) remember(`${entry}`, Buffer.alloc(sizeOf(entry), entry));
  let kept = 0;
  for (let entry = 0; entry < 100; entry++) {
    const bytes = recall(`${entry}`);
    if (bytes) expect(Buffer.alloc(sizeOf(entry), entry).equals(bytes)).toBe(true);
    kept += bytes?.length ?? 0;
  }
  expect(recall("99")).not.toBeNull();
  expect(kept).toBeGreaterThan(0.8 * MEMORY_CACHE_BYTES);
  expect(kept).toBeLessThanOrEqual(MEMORY_CACHE_BYTES);
});

test("the memory cache borrows from an idle budget, and gives back its oldest entries to a reservation", async () => {
  const names = Array.from({ length: 60 }, (_, entry) => `borrowed ${entry}`);
  for (const [entry, name] of names.entries()) remember(name, Buffer.alloc(MiB, entry), { mayBorrow: true });
  const kept = () => names.flatMap((name) => recall(name)?.at(-1) ?? []);
  expect(kept().length).toBeGreaterThanOrEqual(35);
  expect(kept().length).toBeLessThanOrEqual(36);
  (await reserveMemory(30 * MiB)).release();
  expect(kept().length).toBeLessThanOrEqual(MEMORY_CACHE_BYTES / MiB);
  expect(kept().slice(-3)).toEqual([57, 58, 59]);
});
