import { combine, mapQuery, type Query, rows, type Sql, sql } from "../core/database.ts";
import type { Runtime } from "../core/runtime.ts";
import { USABLE_MS } from "./roles/issuer-keys.ts";
import { sessionIsLive } from "./sessions.ts";

const MAX_TIDIED = 2000;

function removeSome(table: Sql, key: Sql, condition: Sql): Query<number> {
  const removed = rows(sql`
    DELETE FROM ${table} WHERE ${key} IN (SELECT ${key} FROM ${table} WHERE ${condition} LIMIT ${MAX_TIDIED})
    RETURNING 1`);
  return mapQuery(removed, ({ length }) => length);
}

/** Removes lapsed sessions, share links, counts of failures and issuers' keys, some at a time. Answers how many. */
export async function tidySignIn({ db, settings }: Runtime): Promise<number> {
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
