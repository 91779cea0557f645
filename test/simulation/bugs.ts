// Bugs to plant in the product's source, each with the check that has to catch it.

import type { Edit } from "./bundle.ts";
import type { Check } from "./checks.ts";

export interface Bug {
  name: string;
  caughtBy: Check;
  edits: Edit[];
}

const RECOVERY = "src/jobs/recovery";

function bug(name: string, caughtBy: Check, ...edits: Edit[]): Bug {
  return { name, caughtBy, edits };
}

export const BUGS: Bug[] = [
  // The store and maintenance.
  bug(
    "a commit whose answer was lost runs again",
    "commits",
    ["src/core/database.ts", "[once, ...steps, record]", "[...steps, record]"],
    ["src/core/database.ts", "INSERT INTO commits", "INSERT OR REPLACE INTO commits"],
  ),
  bug("a delete leaves the null version", "model", [
    "src/store/delete.ts",
    "IS NOT 'Enabled')",
    "IS 'Suspended')",
  ]),
  bug("the sweep does not know the parts of open uploads", "pointers", [
    "src/store/upkeep/holdings.ts",
    "FROM parts WHERE upload_id IN",
    "FROM parts WHERE false AND upload_id IN",
  ]),
  bug("the collector does not wait for a snapshot", "pointers", [
    "src/jobs/collect.ts",
    "'$.previous.beganAt', 0)",
    "'$.nothing', 1e15)",
  ]),
  bug("blobs that were never committed are never swept", "leftovers", [
    "src/jobs/sweep.ts",
    "orphans.length > 0",
    "false",
  ]),
  bug("packing does not move the stored size", "index", [
    "migrations/0001_store.sql",
    "stored_size + NEW.stored_size - OLD.stored_size",
    "stored_size",
  ]),
  bug("the scrub takes a sound delta for damaged", "damage", [
    "src/jobs/verify.ts",
    "ref.length === blob.length",
    "ref.length === content.size",
  ]),
  bug("a frame's checksum is not compared", "reads", [
    "src/store/blobs/seal.ts",
    "check === checksum(frame, index)",
    "true",
  ]),
  bug(
    "expiry ignores the prefix of its rule",
    "lifecycle",
    ["src/store/lifecycle.ts", 'rule.prefix ?? ""', '""'],
    ["src/jobs/expire.ts", 'rule.prefix ?? ""', '""'],
  ),
  bug(
    "a delete does not ask about locks",
    "locks",
    ["src/store/retention.ts", "IS_LOCKED = isLocked(RETENTION, sql`legal_hold`)", "IS_LOCKED = sql`false`"],
    [
      "migrations/0009_object_lock.sql",
      "ON versions WHEN (OLD.legal_hold",
      "ON versions WHEN false AND (OLD.legal_hold",
    ],
  ),

  // The journal.
  bug("a revocation is not logged", "recovery", [
    "src/core/tables.ts",
    'name: "access_keys",',
    '$& unlogged: "deletes",',
  ]),
  bug("a piece leaves out its first change", "recovery", [
    "src/store/journal/ship.ts",
    "changesQuery(before.shipped,",
    "changesQuery(before.shipped + 1,",
  ]),
  bug("a request does not ship its write", "recovery", [
    "src/store/journal/schedule.ts",
    "planned > now",
    "true",
  ]),
  bug("maintenance trusts an index that is behind the journal", "halt", [
    "src/jobs/trust.ts",
    "if (halted !== null)",
    "if (false)",
  ]),
  bug("a 404 is given without a look at R2", "halt", [
    "src/store/journal/watch.ts",
    "standing.halted === null && (await",
    "standing.halted === null || (await",
  ]),

  // Recovery.
  bug("recovery does nothing", "recovery", [`${RECOVERY}/index.ts`, "recovery.bases.length > 0", "false"]),
  bug("the snapshot is not restored", "recovery", [
    `${RECOVERY}/index.ts`,
    "rebuilding(restoreSnapshot)",
    "async () => NOTHING_TO_DO",
  ]),
  bug("the journal is not replayed", "recovery", [
    `${RECOVERY}/index.ts`,
    "rebuilding(replayJournal)",
    "async () => NOTHING_TO_DO",
  ]),
  bug("the replay ignores updates of versions", "recovery", [
    "src/store/archive/edits.ts",
    'if (op === "insert")',
    'if (op === "update" && table === "versions") return []; $&',
  ]),
  bug("the replay ignores deletes", "recovery", [
    "src/store/archive/edits.ts",
    'edit("remove", table, row), ',
    "",
  ]),
  bug("a delete after a rollback passes over a lock", "recovery", [
    `${RECOVERY}/late-versions.ts`,
    /(?<=WHERE ..named.) AND NOT [^`]+/,
    "",
  ]),
  bug("writes after a rollback are dropped", "recovery", [
    `${RECOVERY}/index.ts`,
    "rebuilding(mergeUnshipped)",
    "async () => NOTHING_TO_DO",
  ]),
  bug("a damaged page does not send recovery to the older snapshot", "recovery", [
    `${RECOVERY}/replay.ts`,
    "if (!fallback)",
    "if (true)",
  ]),
  bug("salvage does nothing", "salvage", [`${RECOVERY}/salvage.ts`, "id === undefined", "true"]),
  bug("salvage takes a real key on a guess", "salvage", [
    `${RECOVERY}/salvage-form.ts`,
    "writtenAt < journalBeganAt",
    "true",
  ]),
];
