// Supplies one read of a delta with its reference's pages, from the caches and from R2.
// page-cache.ts decides what is cached, and delta/planned-pages.ts reads the rest ahead of its use.

import { VarveError } from "../../../shared/errors.ts";
import type { ByteRange } from "../../core/streams.ts";
import type { PageSupply } from "../../delta/decode.ts";
import { PAGE_BYTES, type PageName, pageCount, pageRange } from "../../delta/pages.ts";
import { PlannedPages } from "../../delta/planned-pages.ts";
import { storedContentQuery } from "../contents.ts";
import type { Content } from "../model.ts";
import { listsBlobsFor, PayloadRead, type ReadRuntime } from "../payload.ts";
import { holdsEitherView, localPageCache, SharedPages } from "./page-cache.ts";

/** Up to here a read asks the Cache API for its pages. */
const SHORT_READ_BYTES = 4 * PAGE_BYTES;
/** A long read opens the reference at its own range. Versions differ in size, so this many pages are added. */
const GUESS_MARGIN_PAGES = 8;

export class ReferencePages implements PageSupply {
  readonly #runtime: ReadRuntime;
  #reference: Content;
  readonly #pages: PlannedPages;
  readonly #shared: SharedPages | null;

  constructor(runtime: ReadRuntime, reference: Content, range: ByteRange, usesCaches: boolean) {
    const isShort = range.length <= SHORT_READ_BYTES;
    this.#runtime = runtime;
    this.#reference = reference;
    this.#shared = usesCaches && isShort && "db" in runtime ? new SharedPages(runtime, reference) : null;
    this.#pages = new PlannedPages(
      { size: reference.size, open: (wanted) => new PayloadRead(runtime, this.#reference, wanted) },
      usesCaches ? (this.#shared?.cache ?? localPageCache(reference, { mayBorrow: true })) : null,
    );
    const firstPage = Math.floor(range.offset / PAGE_BYTES);
    if (isShort || (usesCaches && holdsEitherView(reference, firstPage))) return;
    // Most bytes are at about the same offset in the reference, so that range is opened before the delta is read.
    const [first, count] = [Math.max(0, firstPage - 1), pageCount(range.length) + GUESS_MARGIN_PAGES];
    if (listsBlobsFor(reference, [pageRange(reference.size, first, count)])) this.#pages.guess(first, count);
  }

  async expect(windows: readonly (readonly PageName[])[]): Promise<void> {
    const names = windows.flat();
    const ranges = names.map(({ number }) => pageRange(this.#reference.size, number));
    if (!listsBlobsFor(this.#reference, ranges)) await this.#listAllBlobs();
    await this.#shared?.fetch(names);
    await this.#pages.expect(windows);
  }

  withNext<T>(use: (pages: Uint8Array[]) => T): Promise<T> {
    return this.#pages.withNext(use);
  }

  /** After a successful short read: writes the pages that the Cache API lacked to it, in the background. */
  share(): void {
    if (this.#shared?.hasMissed && "db" in this.#runtime)
      this.#runtime.defer("cache pages", this.#shared.share());
  }

  close(): Promise<void> {
    return this.#pages.close();
  }

  /** The request's look-up brought only the blobs near its range, and the delta copies from further away. */
  async #listAllBlobs(): Promise<void> {
    const found =
      "db" in this.#runtime && (await this.#runtime.db.read(storedContentQuery(this.#reference.id)));
    if (!found || found.reference) {
      throw new VarveError("SlowDown", "The object was repacked or deleted meanwhile. Please try again.");
    }
    this.#reference = found.content;
  }
}
