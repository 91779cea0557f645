// Which reference pages are kept where. A long R2 read beats a cache call for each page, so the Cache
// API gets only the pages that are fetched alone, and token pages, which cost CPU time to derive.

import { toBase64 } from "../../core/bytes.ts";
import type { Runtime } from "../../core/runtime.ts";
import type { PageCache } from "../../delta/page-reader.ts";
import type { PageName } from "../../delta/pages.ts";
import type { Content } from "../model.ts";
import { MEMORY_CACHE_BYTES, recall, remember } from "./memory-cache.ts";
import { SharedCache } from "./shared-cache.ts";

/** Leaves room for pages that differ in size, and for isolated ones. */
const RUN_SHARE = 0.875;

/** The front of a larger reference is too small a part of it to be worth the whole ring. */
const MAX_RUN_REFERENCE_BYTES = 4 * MEMORY_CACHE_BYTES;

function nameOf({ number, entry }: PageName): string {
  return entry === null ? `raw ${number}` : `tokens ${number} ${toBase64(entry)}`;
}

/**
 * In the isolate's memory only. Of a run it keeps just the pages that fit, counted from the reference's
 * start: keeping all would evict each page before its next use.
 */
export function localPageCache(reference: Content): PageCache {
  return {
    get: async (name) => recall(`${reference.id} ${nameOf(name)}`),
    async put(name: PageName, page: Uint8Array, isolated: boolean): Promise<void> {
      const fits =
        reference.size <= MAX_RUN_REFERENCE_BYTES &&
        name.number * page.length < RUN_SHARE * MEMORY_CACHE_BYTES;
      if (isolated || fits) remember(`${reference.id} ${nameOf(name)}`, page);
    },
  };
}

export function tieredPageCache(runtime: Runtime, reference: Content): PageCache {
  const local = localPageCache(reference);
  const shared = new SharedCache(runtime, reference, "cache");
  const isShared = ({ entry }: PageName, isolated: boolean): boolean => isolated || entry !== null;
  return {
    async get(name: PageName, isolated: boolean): Promise<Uint8Array | null> {
      const near = await local.get(name, isolated);
      if (near || !isShared(name, isolated)) return near;
      const page = await shared.get(nameOf(name));
      if (page) await local.put(name, page, isolated);
      return page;
    },
    async put(name: PageName, page: Uint8Array, isolated: boolean): Promise<void> {
      await local.put(name, page, isolated);
      if (isShared(name, isolated)) await shared.put(nameOf(name), page);
    },
  };
}
