// The maintenance step for the tables of auth/. Readers ignore expired rows anyway, so this only frees space. The
// only triggers that act behind it are the change log's, on `share_links`.

import { combine, mapQuery, type Query, rows, type Sql, sql } from "../core/database.ts";
import type { Runtime } from "../core/runtime.ts";
import { USABLE_MS } from "./roles/issuer-keys.ts";
import { sessionIsLive } from "./sessions.ts";

const MAX_REMOVED = 2000;

function removeSome(table: Sql, key: Sql, condition: Sql): Query<number> {
  const removed = rows(sql`
    DELETE FROM ${table} WHERE ${key} IN (SELECT ${key} FROM ${table} WHERE ${condition} LIMIT ${MAX_REMOVED})
    RETURNING 1`);
  return mapQuery(removed, ({ length }) => length);
}

/** Deletes some expired sessions, share links, failure counts and issuer keys. Returns how many. */
export async function removeExpiredSignInRecords({ db, settings }: Runtime): Promise<number> {
  const { sessions, links, attempts, keys } = await db.write(
    [],
    combine({
      sessions: removeSome(sql`sessions`, sql`id`, sql`NOT ${sessionIsLive(settings)}`),
      links: removeSome(sql`share_links`, sql`id`, sql`expires_at <= ${Date.now()}`),
      attempts: removeSome(sql`failed_attempts`, sql`rowid`, sql`expires_at <= ${Date.now()}`),
      keys: removeSome(sql`issuer_keys`, sql`issuer`, sql`spent_until <= ${Date.now() - USABLE_MS}`),
    }),
  );
  return sessions + links + attempts + keys;
}
