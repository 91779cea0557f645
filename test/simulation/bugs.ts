// Bugs to plant in the product's source, each with the check that has to catch it. A bias makes a
// run likely to meet the bug, whichever way the product and the dice have changed.
// An edit matches the source as text, so a rename there has to be made here too.

import type { Bias } from "./bias.ts";
import type { Edit } from "./bundle.ts";
import type { Check } from "./checks.ts";

export interface Bug {
  name: string;
  caughtBy: Check;
  bias: Bias;
  edits: Edit[];
}

const RECOVERY = "src/worker/jobs/recovery";

const NO_GRACE = { VARVE_GC_GRACE_SECONDS: "0" };
/** The journal then has most of what happened. */
const FEW_SNAPSHOTS = { VARVE_GC_GRACE_SECONDS: "600", VARVE_SNAPSHOT_INTERVAL_HOURS: "24" };

const LOSS: Bias = { loss: "total", variables: FEW_SNAPSHOTS };
const ROLLBACK: Bias = { loss: "rollback", unsuspecting: true };
const HOLE: Bias = { loss: "hole", damagesBlob: false, variables: NO_GRACE };

function bug(name: string, caughtBy: Check, bias: Bias, ...edits: Edit[]): Bug {
  return { name, caughtBy, bias, edits };
}

export const BUGS: Bug[] = [
  // The store and maintenance.
  bug(
    "a commit whose answer was lost runs again",
    "commits",
    { fault: "after", faultRate: 0.1 },
    ["src/worker/core/database.ts", "[once, ...steps]", "steps"],
    ["src/worker/core/database.ts", "INSERT INTO commits", "INSERT OR REPLACE INTO commits"],
  ),
  bug("a delete leaves the null version", "model", { favourites: ["put", "delete"], usesLocks: false }, [
    "src/worker/store/delete.ts",
    "IS NOT 'Enabled')",
    "IS 'Suspended')",
  ]),
  bug(
    "the sweep does not know the parts of open uploads",
    "pointers",
    { favourites: ["multipart"], variables: NO_GRACE },
    [
      "src/worker/store/maintenance/known-blobs.ts",
      "FROM parts WHERE upload_id IN",
      "FROM parts WHERE false AND upload_id IN",
    ],
  ),
  bug(
    "the collector does not wait for a snapshot",
    "pointers",
    { favourites: ["put", "delete"], usesLocks: false, faultRate: 0, variables: NO_GRACE },
    ["src/worker/jobs/maintenance/collect.ts", "'$.previous.beganAt', 0)", "'$.nothing', 1e15)"],
  ),
  bug("blobs that were never committed are never swept", "leftovers", {}, [
    "src/worker/jobs/maintenance/sweep.ts",
    "orphans.length > 0",
    "false",
  ]),
  bug("packing does not move the stored size", "index", {}, [
    "migrations/0001_store.sql",
    "stored_size + NEW.stored_size - OLD.stored_size",
    "stored_size",
  ]),
  bug("the scrub takes a sound delta for damaged", "damage", { favourites: ["put"], damagesBlob: false }, [
    "src/worker/jobs/maintenance/verify.ts",
    "ref.length === blob.length",
    "ref.length === content.size",
  ]),
  bug(
    "a frame's checksum is not compared",
    "reads",
    { damagesBlob: true, variables: { VARVE_ENCRYPTION_KEY: "" } },
    ["src/worker/store/blobs/seal.ts", "check === checksum(frame, index)", "true"],
  ),
  bug(
    "expiry ignores the prefix of its rule",
    "lifecycle",
    { favourites: ["put", "configure"] },
    ["src/worker/store/lifecycle.ts", 'rule.prefix ?? ""', '""'],
    ["src/worker/jobs/maintenance/expire.ts", 'rule.prefix ?? ""', '""'],
  ),
  bug(
    "a delete does not ask about locks",
    "locks",
    { favourites: ["put", "lock", "deleteLocked"], usesLocks: true },
    [
      "src/worker/store/retention.ts",
      "IS_LOCKED = isLocked(RETENTION, sql`legal_hold`)",
      "IS_LOCKED = sql`false`",
    ],
    [
      "migrations/0009_object_lock.sql",
      "ON versions WHEN (OLD.legal_hold",
      "ON versions WHEN false AND (OLD.legal_hold",
    ],
  ),

  // The journal.
  bug("a revocation is not logged", "recovery", { ...LOSS, favourites: ["addUser", "revoke"] }, [
    "src/worker/core/tables.ts",
    'name: "access_keys",',
    '$& unlogged: "deletes",',
  ]),
  bug("a piece leaves out its first change", "recovery", LOSS, [
    "src/worker/store/journal/ship.ts",
    "changesQuery(before.shipped,",
    "changesQuery(before.shipped + 1,",
  ]),
  bug("a request does not ship its write", "recovery", LOSS, [
    "src/worker/store/journal/schedule.ts",
    "planned > now",
    "true",
  ]),
  bug("maintenance trusts an index that is behind the journal", "halt", ROLLBACK, [
    "src/worker/jobs/maintenance/trust.ts",
    "if (halted !== null)",
    "if (false)",
  ]),
  // Shipping then finds its piece's number taken, is told that the index is sound, and retries for ever.
  bug("an index behind the journal passes for sound", "progress", { loss: "rollback", unsuspecting: false }, [
    "src/worker/store/journal/diagnosis.ts",
    "newest <= piece || isOnItsWay",
    "true",
  ]),
  bug("a 404 is given without a look at R2", "halt", { loss: "rollback", unsuspecting: false }, [
    "src/worker/store/journal/watch.ts",
    "standing.halted === null && (await",
    "standing.halted === null || (await",
  ]),

  // Recovery.
  bug("recovery does nothing", "recovery", LOSS, [
    `${RECOVERY}/index.ts`,
    "recovery.bases.length > 0",
    "false",
  ]),
  bug("the snapshot is not restored", "recovery", { loss: "total", variables: NO_GRACE }, [
    `${RECOVERY}/index.ts`,
    "ifRebuilding(restoreSnapshot)",
    "async () => NOTHING_TO_DO",
  ]),
  bug("the journal is not replayed", "recovery", LOSS, [
    `${RECOVERY}/index.ts`,
    "ifRebuilding(replayJournal)",
    "async () => NOTHING_TO_DO",
  ]),
  bug("the replay ignores updates of versions", "recovery", { ...LOSS, favourites: ["put", "tag"] }, [
    "src/worker/store/archive/edits.ts",
    'if (op === "insert")',
    'if (op === "update" && table === "versions") return []; $&',
  ]),
  bug("the replay ignores deletes", "recovery", { ...LOSS, favourites: ["put", "delete"] }, [
    "src/worker/store/archive/edits.ts",
    'edit("remove", table, row), ',
    "",
  ]),
  bug(
    "a delete after a rollback passes over a lock",
    "recovery",
    { ...ROLLBACK, favourites: ["lock", "deleteLocked"], usesLocks: true, faultRate: 0 },
    [`${RECOVERY}/late-versions.ts`, /(?<=WHERE ..named.) AND NOT [^`]+/, ""],
  ),
  bug("writes after a rollback are dropped", "recovery", ROLLBACK, [
    `${RECOVERY}/index.ts`,
    "ifRebuilding(mergeUnshipped)",
    "async () => NOTHING_TO_DO",
  ]),
  bug(
    "a damaged page does not send recovery to the older snapshot",
    "recovery",
    { loss: "total", damagesRecord: true, faultRate: 0, variables: NO_GRACE },
    [`${RECOVERY}/replay.ts`, "if (!fallback)", "if (true)"],
  ),
  bug("salvage does nothing", "salvage", HOLE, [`${RECOVERY}/salvage.ts`, "id === undefined", "true"]),
  bug("salvage takes a real key on a guess", "salvage", HOLE, [
    `${RECOVERY}/salvage-form.ts`,
    "writtenAt < journalBeganAt",
    "true",
  ]),
];
