// What a D1 database holds, asked before a Worker is bound to it or given new keys.

import * as v from "valibot";
import type { Account } from "./account.ts";
import { callCloudflare } from "./api.ts";

export interface TableFindings {
  /** It has tables, and they are not Varve's. */
  isForeign: boolean;
  /** The secrets without which some of it cannot be read. */
  neededKeys: string[];
}

const VARVE_TABLES = ["buckets", "versions", "contents"];

/** For each table that shows the need of a key: a query that then gives the key's name. */
const KEY_QUERIES = {
  access_keys: "SELECT 'VARVE_MASTER_KEY' AS name FROM access_keys LIMIT 1",
  providers: "SELECT 'VARVE_MASTER_KEY' AS name FROM providers WHERE sealed_secret IS NOT NULL LIMIT 1",
  targets: "SELECT 'VARVE_MASTER_KEY' AS name FROM targets WHERE sealed_secret <> '' LIMIT 1",
  key_usage:
    "SELECT 'VARVE_ENCRYPTION_KEY' AS name FROM key_usage WHERE key_id <> '' AND blob_count > 0 LIMIT 1",
};

const Answer = v.tuple([v.object({ results: v.array(v.object({ name: v.string() })) })]);

export async function inspectTables(account: Account, databaseId: string): Promise<TableFindings> {
  const names = async (sql: string): Promise<string[]> => {
    const request = { method: "POST", json: { sql } };
    const [{ results }] = await callCloudflare(account, `/d1/database/${databaseId}/query`, Answer, request);
    return results.map(({ name }) => name);
  };
  const all = await names("SELECT name FROM sqlite_master WHERE type = 'table'");
  const tables = all.filter((name) => !/^(_cf_|sqlite_|d1_migrations$)/.test(name));
  if (!VARVE_TABLES.every((name) => tables.includes(name)))
    return { isForeign: tables.length > 0, neededKeys: [] };
  const queries = Object.entries(KEY_QUERIES).filter(([table]) => tables.includes(table));
  const keys = await Promise.all(queries.map(([, sql]) => names(sql)));
  return { isForeign: false, neededKeys: [...new Set(keys.flat())] };
}
