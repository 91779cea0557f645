// Reading the table `changes`, which the triggers of core/change-log.ts fill.

import { MiB } from "../../core/bytes.ts";
import { firstRow, mapQuery, type Query, rows, type Sql, sql } from "../../core/database.ts";
import { savedTable } from "../../core/tables.ts";
import type { Change } from "../archive/pieces.ts";

/** A stretch is a run of consecutive changes that is read at once. It ends with the change that reaches this size. */
const STRETCH_BYTES = MiB;

export const LAST_CHANGE = sql`coalesce((SELECT max(seq) FROM changes), 0)`;

export interface Stretch {
  /** The last change in it. For an empty stretch, the one that it starts after. */
  through: number;
  bytes: number;
}

/** Measures the stretch that starts after the change `after`. It has at most `limit` changes, and none past `upTo`. */
export function stretchQuery(after: number | Sql, upTo: number | Sql, limit: number): Query<Stretch> {
  const found = firstRow<Stretch>(sql`
    SELECT coalesce(max(seq), ${after}) AS through, total(bytes) AS bytes FROM (
      SELECT seq, bytes, sum(bytes) OVER (ORDER BY seq) - bytes AS earlier FROM (
        SELECT seq, octet_length(row) + coalesce(octet_length(large), 0) AS bytes FROM changes
        WHERE seq > ${after} AND seq <= ${upTo} ORDER BY seq LIMIT ${limit}))
    WHERE earlier < ${STRETCH_BYTES}`);
  return mapQuery(found, (stretch) => stretch ?? { through: 0, bytes: 0 });
}

type ChangeRow = Pick<Change, "seq" | "at" | "op"> & {
  name: string;
  row: string;
  large: string | null;
  changed: string | null;
  cause: NonNullable<Change["cause"]> | null;
};

function toChange({ seq, at, name, op, row, large, changed, cause }: ChangeRow): Change {
  const column = savedTable(name)?.large;
  return {
    seq,
    at,
    table: name,
    op,
    row: { ...JSON.parse(row), ...(column && large !== null && { [column]: large }) },
    ...(changed && { changed: changed.split(" ") }),
    ...(cause && { cause }),
  };
}

export function changesQuery(after: number, through: number): Query<Change[]> {
  const found = rows<ChangeRow>(
    sql`SELECT * FROM changes WHERE seq > ${after} AND seq <= ${through} ORDER BY seq`,
  );
  return mapQuery(found, (list) => list.map(toChange));
}

/** Deletes shipped changes but for the last. SQLite numbers a new row from the highest, so that one must stay. */
export function trimChanges(through: number): Sql {
  return sql`DELETE FROM changes WHERE seq < ${through}`;
}
