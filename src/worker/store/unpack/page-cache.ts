// Decides which pages of a reference are cached, and where. Every read uses the isolate's memory. Only short reads
// use the Cache API: a long one streams its pages from R2 faster than it could ask for them one by one.

import { free } from "../../core/buffers.ts";
import { MiB } from "../../core/bytes.ts";
import { reserveMemory } from "../../core/memory.ts";
import type { Runtime } from "../../core/runtime.ts";
import { PAGE_BYTES, type PageCache, type PageName, pageKey } from "../../delta/pages.ts";
import type { Content } from "../model.ts";
import {
  holds,
  holdsAnyStarting,
  MEMORY_CACHE_BYTES,
  memoryCacheRoom,
  peek,
  recall,
  remember,
} from "./memory-cache.ts";
import { SharedCache } from "./shared-cache.ts";

/** A reference's first pages fill this much of the cache. The rest is for pages that are wanted again. */
const FRONT_SHARE = 0.875;
/** A larger reference's first pages are not kept: too few would fit to be worth evicting everything else. */
const MAX_FRONT_REFERENCE_BYTES = 48 * MiB;
/** With the two reads of the delta itself, this stays within the limit of six connections. */
const LOOKUPS_AT_ONCE = 3;
/** A page, and two copies of it while it is encrypted. */
const SHARING_MEMORY = 1.5 * MiB;

function localName(reference: Content, name: PageName): string {
  return `${reference.id} ${pageKey(name)}`;
}

/**
 * A cache in the isolate's memory. Of a long read it keeps only as many of the reference's first pages as fit:
 * keeping all would evict each page before its next use. `mayBorrow` lets it grow into unreserved memory, which
 * is worth it where a client waits.
 */
export function localPageCache(reference: Content, { mayBorrow }: { mayBorrow: boolean }): PageCache {
  return {
    // Pages in the token view are up to twice their raw size.
    capacity: MEMORY_CACHE_BYTES / (2 * PAGE_BYTES),
    has: (name) => holds(localName(reference, name)),
    get: (name) => recall(localName(reference, name)),
    peek: (name) => peek(localName(reference, name)),
    put(name: PageName, page: Uint8Array, wanted: boolean): void {
      const room = mayBorrow ? memoryCacheRoom() : MEMORY_CACHE_BYTES;
      const fits =
        reference.size <= MAX_FRONT_REFERENCE_BYTES && name.number * page.length < FRONT_SHARE * room;
      if (wanted || fits) remember(localName(reference, name), page, { mayBorrow: mayBorrow && fits });
    },
  };
}

export function holdsEitherView(reference: Content, pageNumber: number): boolean {
  return holdsAnyStarting(`${reference.id} ${pageNumber} `);
}

/** For a short read: the isolate's memory, filled from the Cache API and written back to it. */
export class SharedPages {
  readonly cache: PageCache;
  readonly #shared: SharedCache;
  readonly #missing: PageName[] = [];

  constructor(runtime: Runtime, reference: Content) {
    const local = localPageCache(reference, { mayBorrow: true });
    this.cache = { ...local, put: (name, page) => local.put(name, page, true) };
    this.#shared = new SharedCache(runtime, reference, "cache");
  }

  get hasMissed(): boolean {
    return this.#missing.length > 0;
  }

  async fetch(names: readonly PageName[]): Promise<void> {
    const distinct = new Map(names.map((name) => [pageKey(name), name]));
    const wanted = [...distinct.values()].filter((name) => !this.cache.has(name));
    const lookUp = async (): Promise<void> => {
      for (let name = wanted.pop(); name; name = wanted.pop()) {
        const page = await this.#shared.get(pageKey(name));
        if (!page) this.#missing.push(name);
        else {
          this.cache.put(name, page, true);
          free(page);
        }
      }
    };
    await Promise.all(Array.from({ length: LOOKUPS_AT_ONCE }, lookUp));
  }

  /** Writes the pages that were missing, now that the read has left them in memory. */
  async share(): Promise<void> {
    const reservation = await reserveMemory(SHARING_MEMORY);
    try {
      for (const name of this.#missing) {
        const page = this.cache.get(name);
        if (page) await this.#shared.put(pageKey(name), page);
      }
    } finally {
      reservation.release();
    }
  }
}
