// Adds up what a set of deletions would remove, hide and free, without deleting. It mirrors `deleteObjects` and the
// triggers `version_deleted` and `content_deleted`, and has to change with them.

import { createHash } from "node:crypto";
import type { Amount, ExpiryPreview, ExpirySample } from "../../../contract/expiry.ts";
import { isoTime } from "../../../shared/time.ts";
import { type Database, json, rows, sql } from "../../core/database.ts";
import type { Bucket, Version } from "../../store/model.ts";
import { NULL_VERSION, namedVersionsQuery } from "../../store/versions.ts";

const SAMPLES = 20;
const CONTENTS_PER_CALL = 5000;

/** A version that a rule would delete. Without `versionId` it is the current one, deleted by its key alone. */
export interface Taken extends Pick<Version, "key" | "seq" | "size" | "contentId" | "modifiedAt"> {
  versionId?: string | undefined;
}

interface HeldContent {
  id: string;
  storedSize: number;
  referenceId: string | null;
  /** Its versions, its deltas, and the pack jobs that have pinned it. */
  holders: number;
}

type Totals = Pick<
  ExpiryPreview,
  "deleted" | "hidden" | "removed_markers" | "freed_size" | "still_needed_size" | "sample"
>;

export function addTo(amount: Amount, size: number): void {
  amount.count++;
  amount.size += size;
}

/** A short hash, since many are kept and a key may have 1 KiB. */
function identityOf({ key, seq }: Pick<Version, "key" | "seq">): string {
  return createHash("sha256").update(`${seq} ${key}`).digest().toString("latin1", 0, 12);
}

export class Tally {
  readonly #db: Database;
  readonly #bucket: Bucket;
  /** Two rules may take the same version. */
  readonly #counted = new Set<string>();
  /** How many holders each content loses. */
  readonly #droppedHolders = new Map<string, number>();
  readonly #totals = {
    deleted: { count: 0, size: 0 },
    hidden: { count: 0, size: 0 },
    removed_markers: 0,
    sample: [] as ExpirySample[],
  };

  constructor(db: Database, bucket: Bucket) {
    this.#db = db;
    this.#bucket = bucket;
  }

  has(version: Pick<Version, "key" | "seq">): boolean {
    return this.#counted.has(identityOf(version));
  }

  /** Takes up to 1,000 at a time. */
  async add(taken: readonly Taken[], rule: ExpirySample["rule"]): Promise<void> {
    for (const version of await this.#replacedByMarkers(taken)) this.#count(version, rule, "goes");
    for (const version of taken) {
      const getsMarker = version.versionId === undefined && this.#bucket.versioning !== null;
      this.#count(version, rule, getsMarker ? "hidden" : "goes");
    }
  }

  /** While versioning is suspended, a delete marker takes the place of the key's null version, current or not. */
  async #replacedByMarkers(taken: readonly Taken[]): Promise<Version[]> {
    const bare = taken.filter(({ versionId }) => versionId === undefined);
    if (this.#bucket.versioning !== "Suspended" || bare.length === 0) return [];
    const names = bare.map(({ key }) => ({ key, versionId: NULL_VERSION }));
    const found = await this.#db.read(namedVersionsQuery(this.#bucket, names));
    return found.flatMap((version) => (version?.contentId ? version : []));
  }

  #count(version: Taken, rule: ExpirySample["rule"], fate: "goes" | "hidden"): void {
    const { key, size, contentId, modifiedAt, versionId = null } = version;
    const identity = identityOf(version);
    if (this.#counted.has(identity)) return;
    this.#counted.add(identity);
    const { sample, hidden, deleted } = this.#totals;
    if (sample.length < SAMPLES)
      sample.push({ key, version_id: versionId, size, last_modified: isoTime(modifiedAt), rule });
    if (contentId === null) this.#totals.removed_markers++;
    else if (fate === "hidden") addTo(hidden, size);
    else {
      addTo(deleted, size);
      this.#dropHolder(contentId);
    }
  }

  #dropHolder(contentId: string): void {
    this.#droppedHolders.set(contentId, (this.#droppedHolders.get(contentId) ?? 0) + 1);
  }

  async *#readContents(ids: string[]): AsyncGenerator<HeldContent> {
    while (ids.length > 0) {
      yield* await this.#db.read(
        rows<HeldContent>(sql`
          SELECT contents.id, stored_size AS storedSize, reference_id AS referenceId,
            version_count + dependent_count + pin_count AS holders
          FROM json_each(${json(ids.splice(0, CONTENTS_PER_CALL))}) CROSS JOIN contents ON contents.id = value`),
      );
    }
  }

  #isFreed({ id, holders }: HeldContent): boolean {
    return (this.#droppedHolders.get(id) ?? 0) >= holders;
  }

  /** Call it once, at the end. It takes two passes, since each delta that is freed may free its reference too. */
  async totals(): Promise<Totals> {
    const sizes = { freed_size: 0, still_needed_size: 0 };
    const deleted = new Set(this.#droppedHolders.keys());
    const undecided = new Set<string>();
    for await (const content of this.#readContents([...deleted])) {
      const { id, referenceId, storedSize } = content;
      if (!this.#isFreed(content)) {
        undecided.add(id);
        continue;
      }
      sizes.freed_size += storedSize;
      undecided.delete(id);
      if (referenceId !== null) {
        this.#dropHolder(referenceId);
        undecided.add(referenceId);
      }
    }
    for await (const content of this.#readContents([...undecided])) {
      if (this.#isFreed(content)) sizes.freed_size += content.storedSize;
      else if (deleted.has(content.id)) sizes.still_needed_size += content.storedSize;
    }
    return { ...this.#totals, ...sizes };
  }
}
