// The part of the index that leads to objects, in memory.

import { BUCKETS, CONTENTS, GARBAGE, type Row, VERSIONS } from "../worker/core/tables.ts";
import { type Edit, identityOf, pick } from "../worker/store/archive/edits.ts";

/** The columns that are kept, by table. */
const KEPT: Record<string, string[]> = {
  [BUCKETS.name]: ["id", "name"],
  [CONTENTS.name]: ["id", "size", "sha256", "reference_id", "blobs"],
  [VERSIONS.name]: [...VERSIONS.key, "is_null", "content_id", "size", "etag", "modified_at"],
  uploads: ["id", "bucket_id"],
  [GARBAGE.name]: GARBAGE.key,
};

export class Tables {
  /** The ids of contents whose version was seen to be deleted. */
  readonly released = new Set<unknown>();
  readonly #tables = new Map(Object.keys(KEPT).map((name) => [name, new Map<string, Row>()]));

  apply({ op, table, row }: Edit): void {
    const rows = this.#tables.get(table.name);
    if (!rows) return;
    const identity = JSON.stringify(identityOf(table, row));
    const old = rows.get(identity);
    const kept = pick(row, KEPT[table.name] ?? []);
    if (op === "remove") {
      rows.delete(identity);
      if (table === VERSIONS) this.released.add(row.content_id);
    } else if (op === "patch") {
      if (old) rows.set(identity, { ...old, ...kept });
    } else if (op === "put" || !old) rows.set(identity, kept);
  }

  all(table: string): Row[] {
    return [...(this.#tables.get(table)?.values() ?? [])];
  }

  /** Not for versions, which `identityOf` does not identify by their plain key. */
  find(table: string, ...key: unknown[]): Row | undefined {
    return this.#tables.get(table)?.get(JSON.stringify(key));
  }
}
