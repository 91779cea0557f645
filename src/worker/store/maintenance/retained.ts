// Lists references whose own versions have all been deleted, and that are kept only because deltas depend on them.

import { type Query, rows, type Sql, sql } from "../../core/database.ts";

export interface Retained {
  id: string;
  size: number;
  dependents: number;
  /** 1 while its dependents are being moved off. */
  retiring: number;
}

/** `bucketId` may be an expression, and `only` narrows the contents further. */
export function retainedQuery(bucketId: number | Sql, only: Sql, limit: number): Query<Retained[]> {
  return rows(sql`
    SELECT id, size, dependent_count AS dependents,
      EXISTS (SELECT 1 FROM retirements WHERE reference_id = contents.id) AS retiring
    FROM contents WHERE bucket_id = ${bucketId} AND dependent_count > 0 AND version_count = 0 AND ${only}
    ORDER BY id LIMIT ${limit}`);
}
