// Reports for people on how a content is stored and why, and the listings of references and their dependents.

import { mapQuery, type Query, rows, type Sql, sql } from "../core/database.ts";
import { isCompressed } from "./compressed/frames.ts";
import type { ContentStatus, StoredContent } from "./model.ts";
import { versionIdOf } from "./versions.ts";

const EXPLANATIONS: Record<ContentStatus, string> = {
  packed: "Stored as a delta against a similar object.",
  pending: "Waiting for the packer.",
  "too-small": "Too small to be worth packing.",
  "nothing-similar": "Nothing similar was in the bucket when it arrived.",
  "poor-ratio": "Its delta was larger than the max ratio allows.",
  "new-reference": "Kept whole, because later versions cost less against it than against the old reference.",
  "turned-off": "Packing was turned off for this upload or its bucket.",
  failed: "Packing failed, so it stays whole.",
};

export interface StorageReport {
  form: "whole" | "reference" | "delta";
  storedSize: number;
  referenceId: string | null;
  /** Why it is not a delta; null when it is one. */
  reason: Exclude<ContentStatus, "packed"> | null;
  explanation: string;
}

export function toStorageReport({ content }: StoredContent): StorageReport {
  const { status, statusDetail, storedSize, referenceId } = content;
  const wholeForm = content.dependentCount > 0 ? "reference" : "whole";
  const sentences = [EXPLANATIONS[status], statusDetail, isCompressed(content) && "It is stored compressed."];
  return {
    form: status === "packed" ? "delta" : wholeForm,
    storedSize,
    referenceId,
    reason: status === "packed" ? null : status,
    explanation: sentences.filter(Boolean).join(" "),
  };
}

/**
 * The report for a caller who may not see the bucket's stats. Form, stored size and reason depend on other objects,
 * so the caller could upload a guess at a hidden object and learn from them whether it was right.
 */
export function undisclosedStorage({ content }: StoredContent): StorageReport {
  return {
    form: "whole",
    storedSize: content.size,
    referenceId: null,
    reason: null,
    explanation: "How it is stored is shown to those who may list the whole bucket.",
  };
}

/** Shown instead of the recorded damage, whose text may reveal that the object shares data with another. */
export const UNDISCLOSED_DAMAGE = "Stored data is damaged. Uploading the same bytes again repairs it.";

/** A content as people know it: by one of the keys that hold it. */
export interface NamedContent {
  id: string;
  key: string | null;
  /** Set when the version that holds it is not its key's current one. */
  versionId: string | null;
  size: number;
  storedSize: number;
  dependentCount: number;
  dependentSize: number;
  dependentStoredSize: number;
}

type NamedContentRow = Omit<NamedContent, "versionId"> & { oldSeq: number | null; wasNull: number };

function namedContentsQuery(rest: Sql): Query<NamedContent[]> {
  const found = rows<NamedContentRow>(sql`
    SELECT id, key, iif(is_latest, NULL, seq) AS oldSeq, is_null AS wasNull, page.size, stored_size AS storedSize,
      dependent_count AS dependentCount, dependent_size AS dependentSize, dependent_stored_size AS dependentStoredSize
    FROM (SELECT * FROM contents ${rest}) AS page
    LEFT JOIN versions ON versions.rowid = (SELECT rowid FROM versions WHERE content_id = page.id LIMIT 1)
    ORDER BY id`);
  return mapQuery(found, (list) =>
    list.map(({ oldSeq, wasNull, ...row }) => ({
      ...row,
      versionId: oldSeq === null ? null : versionIdOf(oldSeq, wasNull),
    })),
  );
}

export function referenceQuery(bucketId: number, id: string): Query<NamedContent[]> {
  return namedContentsQuery(sql`WHERE id = ${id} AND bucket_id = ${bucketId} AND dependent_count > 0`);
}

export function referencePageQuery(bucketId: number, after: string, limit: number): Query<NamedContent[]> {
  return namedContentsQuery(
    sql`WHERE bucket_id = ${bucketId} AND dependent_count > 0 AND id > ${after} ORDER BY id LIMIT ${limit}`,
  );
}

export function dependentPageQuery(referenceId: string, after: string, limit: number): Query<NamedContent[]> {
  return namedContentsQuery(
    sql`WHERE reference_id = ${referenceId} AND id > ${after} ORDER BY id LIMIT ${limit}`,
  );
}
