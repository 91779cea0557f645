// Brings the schema up to date when an isolate starts. Applied migrations are recorded in `d1_migrations`, as
// wrangler does, so it does not matter whether the Worker or `wrangler d1 migrations apply` runs first.

import store from "../../../migrations/0001_store.sql";
import packing from "../../../migrations/0002_packing.sql";
import access from "../../../migrations/0003_access.sql";
import signIn from "../../../migrations/0004_sign_in.sql";
import maintenance from "../../../migrations/0005_upkeep.sql";
import journal from "../../../migrations/0006_journal.sql";
import lanes from "../../../migrations/0007_packing.sql";
import shareLinks from "../../../migrations/0008_console.sql";
import objectLock from "../../../migrations/0009_object_lock.sql";
import roles from "../../../migrations/0010_roles.sql";
import compression from "../../../migrations/0011_compression.sql";
import openObjects from "../../../migrations/0012_open_objects.compatible.sql";
import packingChoice from "../../../migrations/0013_packing_choice.sql";
import openModes from "../../../migrations/0014_open_modes.compatible.sql";
import keepNewest from "../../../migrations/0015_keep_newest.sql";
import targets from "../../../migrations/0016_targets.sql";
import replication from "../../../migrations/0017_replication.sql";
import keepRemnants from "../../../migrations/0018_keep_remnants.sql";
import { messageOf, VarveError } from "../../shared/errors.ts";
import { INSTALLED_TRIGGERS, installSteps } from "./change-log.ts";
import { combine, type Database, guard, rows, type Sql, sql } from "./database.ts";

export const MIGRATIONS: Record<string, string> = {
  "0001_store.sql": store,
  "0002_packing.sql": packing,
  "0003_access.sql": access,
  "0004_sign_in.sql": signIn,
  "0005_upkeep.sql": maintenance,
  "0006_journal.sql": journal,
  "0007_packing.sql": lanes,
  "0008_console.sql": shareLinks,
  "0009_object_lock.sql": objectLock,
  "0010_roles.sql": roles,
  "0011_compression.sql": compression,
  "0012_open_objects.compatible.sql": openObjects,
  "0013_packing_choice.sql": packingChoice,
  "0014_open_modes.compatible.sql": openModes,
  "0015_keep_newest.sql": keepNewest,
  "0016_targets.sql": targets,
  "0017_replication.sql": replication,
  "0018_keep_remnants.sql": keepRemnants,
};

const LEDGER = sql`CREATE TABLE IF NOT EXISTS d1_migrations (
  id INTEGER PRIMARY KEY AUTOINCREMENT,
  name TEXT UNIQUE,
  applied_at TIMESTAMP DEFAULT CURRENT_TIMESTAMP NOT NULL)`;

/** Ends the name of a migration that earlier releases can safely ignore, such as a new index. */
const COMPATIBLE = ".compatible.sql";

/** How much of a failed statement the error quotes. */
const QUOTED_CHARACTERS = 120;

/**
 * Relies on the files' layout: a statement starts in the first column, and a trigger's body is indented.
 * From 0006 on, a file has one statement a line and no comments, which
 * `wrangler d1 migrations apply --remote` needs.
 */
export function splitStatements(script: string): Sql[] {
  return script
    .replace(/--.*/g, "")
    .split(/;\s*\n(?=(?!END\b)\S)/)
    .map((text) => ({ text: text.trim(), values: [] }))
    .filter(({ text }) => text !== "");
}

/** SQLite's error message for a failed statement. Null if D1 itself failed, as with a timeout. */
function sqliteMessage(error: unknown): string | null {
  const said = messageOf(error instanceof VarveError ? error.cause : error);
  return said.includes("SQLITE_") ? said : null;
}

/**
 * D1 does not say which statement of a batch failed. So this bisects: it sends the start of the batch,
 * followed by a guard that always undoes it.
 */
async function findFailing(db: Database, statements: readonly Sql[]): Promise<number> {
  const undone = new VarveError("OperationAborted", "A trial is always undone.");
  const undo = guard(sql`false`, () => undone);
  let [passes, fails] = [0, statements.length];
  while (fails - passes > 1) {
    const count = (passes + fails) >> 1;
    const outcome = await db.write([...statements.slice(0, count), undo]).catch((error: unknown) => error);
    if (outcome === undone) passes = count;
    else if (sqliteMessage(outcome) !== null) fails = count;
    else throw outcome;
  }
  return fails - 1;
}

async function explainFailure(
  db: Database,
  name: string,
  statements: readonly Sql[],
  cause: unknown,
): Promise<string> {
  const complaint = sqliteMessage(cause);
  if (complaint === null) return `The migration ${name} did not finish. ${messageOf(cause)}`;
  const index = await findFailing(db, statements).catch(() => null);
  const text = index === null ? undefined : statements[index]?.text.replace(/\s+/g, " ");
  const place = index === null ? "" : ` at statement ${index + 1}, "${text?.slice(0, QUOTED_CHARACTERS)}"`;
  return `The migration ${name} failed${place}, and was undone. ${complaint}`;
}

async function apply(db: Database, name: string, script: string): Promise<void> {
  const statements = splitStatements(script);
  try {
    // If another isolate has applied it meanwhile, there is nothing to do.
    await db.writeIf(sql`NOT EXISTS (SELECT 1 FROM d1_migrations WHERE name = ${name})`, [
      ...statements,
      sql`INSERT INTO d1_migrations (name) VALUES (${name})`,
    ]);
  } catch (cause) {
    throw new VarveError("ServiceUnavailable", await explainFailure(db, name, statements, cause), { cause });
  }
}

/** Refuses an index from a newer release: this one could delete its blobs as garbage, or report them as damaged. */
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
  const { ledger, triggers } = await db.write(
    [LEDGER],
    combine({
      ledger: rows<{ name: string }>(sql`SELECT name FROM d1_migrations`),
      triggers: INSTALLED_TRIGGERS,
    }),
  );
  const applied = ledger.map(({ name }) => name);
  refuseNewerIndex(applied);
  const missing = Object.entries(MIGRATIONS).filter(([name]) => !applied.includes(name));
  for (const [name, script] of missing) await apply(db, name, script);
  await db.write(installSteps(missing.length > 0 ? await db.read(INSTALLED_TRIGGERS) : triggers));
}
