// The Worker applies migrations/ itself and keeps wrangler's ledger, so either may run first.

import store from "../../migrations/0001_store.sql";
import packing from "../../migrations/0002_packing.sql";
import access from "../../migrations/0003_access.sql";
import signIn from "../../migrations/0004_sign_in.sql";
import upkeep from "../../migrations/0005_upkeep.sql";
import { type Database, guard, rows, type Sql, sql } from "./database.ts";
import { hasCode, VarveError } from "./errors.ts";

export const MIGRATIONS: Record<string, string> = {
  "0001_store.sql": store,
  "0002_packing.sql": packing,
  "0003_access.sql": access,
  "0004_sign_in.sql": signIn,
  "0005_upkeep.sql": upkeep,
};

const LEDGER = sql`CREATE TABLE IF NOT EXISTS d1_migrations (
  id INTEGER PRIMARY KEY AUTOINCREMENT,
  name TEXT UNIQUE,
  applied_at TIMESTAMP DEFAULT CURRENT_TIMESTAMP NOT NULL)`;

/** Ends the name of a migration that earlier releases can safely ignore, such as a new index. */
const COMPATIBLE = ".compatible.sql";

/** Relies on the files' layout: a statement starts in the first column, and a trigger's body is indented. */
function splitStatements(script: string): Sql[] {
  return script
    .replace(/--.*/g, "")
    .split(/;\s*\n(?=(?!END\b)\S)/)
    .map((text) => ({ text: text.trim(), values: [] }))
    .filter(({ text }) => text !== "");
}

async function apply(db: Database, name: string, script: string): Promise<void> {
  try {
    await db.write([
      guard(
        sql`NOT EXISTS (SELECT 1 FROM d1_migrations WHERE name = ${name})`,
        () => new VarveError("OperationAborted", `${name} is already applied.`),
      ),
      ...splitStatements(script),
      sql`INSERT INTO d1_migrations (name) VALUES (${name})`,
    ]);
  } catch (error) {
    // Another first request got there sooner, which is just as good.
    if (!hasCode(error, "OperationAborted")) throw error;
  }
}

/** An older release would take blobs that it does not know for garbage, and a newer format for damage. */
function refuseNewerIndex(applied: readonly string[]): void {
  const unknown = applied.find((name) => !(name in MIGRATIONS || name.endsWith(COMPATIBLE)));
  if (unknown === undefined) return;
  throw new VarveError(
    "InvalidConfiguration",
    `The index has the migration ${unknown}, which this release of Varve does not know. Deploy the ` +
      "release that applied it, or a later one. Nothing has been changed or lost.",
  );
}

export async function migrate(db: Database): Promise<void> {
  const ledger = await db.write([LEDGER], rows<{ name: string }>(sql`SELECT name FROM d1_migrations`));
  const applied = ledger.map(({ name }) => name);
  refuseNewerIndex(applied);
  for (const [name, script] of Object.entries(MIGRATIONS)) {
    if (!applied.includes(name)) await apply(db, name, script);
  }
}
