// The state of background work, as the API shows it.

import type {
  EncryptionStatus,
  KeyStatus,
  ScrubProgress,
  ScrubStatus,
  SnapshotStatus,
  UpkeepStatus,
} from "../../../contract/maintenance.ts";
import type { Settings } from "../../../shared/settings.ts";
import { isoTime } from "../../../shared/time.ts";
import { combine, constant, firstRow, mapQuery, type Query, sql } from "../../core/database.ts";
import { timeOfId } from "../../core/ids.ts";
import { NEWEST_ROUND } from "../../jobs/maintenance/round.ts";
import { SCRUBS, type ScrubPass } from "../../jobs/maintenance/scrub.ts";
import { currentKeyId } from "../../store/blobs/seal.ts";
import { HALT, STANDING } from "../../store/journal/position.ts";
import { archiveKeyIds, configuredKeyIds, KEY_USAGE, keyIdsOf } from "../../store/maintenance/keys.ts";
import { keptSnapshots, SNAPSHOTS } from "../../store/maintenance/snapshots.ts";
import { heldPieceQuery } from "../../store/targets/feeds.ts";

export const SNAPSHOT_STATUS: Query<SnapshotStatus> = mapQuery(SNAPSHOTS.query, ({ complete, running }) => ({
  latest: complete && {
    id: complete.id,
    began_at: isoTime(complete.beganAt),
    finished_at: isoTime(complete.finishedAt),
    versions: complete.versions,
  },
  running: running && { id: running.id, began_at: isoTime(running.beganAt), versions: running.versions },
}));

function toProgress({
  beganAt,
  contents,
  bytes,
  damaged,
  skipped,
  damagedRecords = 0,
}: ScrubPass): ScrubProgress {
  return {
    began_at: isoTime(beganAt),
    checked_contents: contents,
    checked_bytes: bytes,
    damaged_contents: damaged,
    skipped_contents: skipped,
    damaged_records: damagedRecords,
  };
}

export const SCRUB_STATUS: Query<ScrubStatus> = mapQuery(SCRUBS.query, ({ running, last }) => ({
  running: running && toProgress(running),
  last: last && { ...toProgress(last), finished_at: isoTime(last.finishedAt) },
}));

export function encryptionStatusQuery(settings: Settings): Query<EncryptionStatus> {
  const current = currentKeyId(settings) ?? null;
  const configured = configuredKeyIds(settings);
  const facts = combine({
    usage: KEY_USAGE,
    snapshots: SNAPSHOTS.query,
    standing: STANDING,
    held: heldPieceQuery(),
  });
  return mapQuery(facts, ({ usage, snapshots, standing: { position, halted }, held }) => {
    const saved = archiveKeyIds(snapshots, position, held);
    // Before a recovery has finished or the first snapshot exists, R2 may hold data whose keys the index does not
    // know.
    const knowsAll = halted === null && snapshots.complete !== null;
    const keys = [...new Set([...configured, ...keyIdsOf(usage), ...saved])].map((keyId): KeyStatus => {
      const { blobs = 0, storedSize = 0 } = usage.find((used) => used.keyId === keyId) ?? {};
      const role = keyId === current ? "current" : configured.includes(keyId) ? "old" : "missing";
      return {
        key_id: keyId,
        role,
        blobs,
        stored_bytes: storedSize,
        needed_by_snapshot: saved.includes(keyId),
        may_drop: knowsAll && role === "old" && blobs === 0 && !saved.includes(keyId),
      };
    });
    const inUse = [...[...usage, ...keptSnapshots(snapshots)].map(({ keyId }) => keyId), ...saved];
    return {
      current_key_id: current,
      settled: knowsAll && inUse.every((keyId) => keyId === current),
      unencrypted_blobs: usage.find(({ keyId }) => keyId === null)?.blobs ?? 0,
      keys,
    };
  });
}

export function maintenanceStatusQuery(settings: Settings): Query<Omit<UpkeepStatus, "index">> {
  const damaged = firstRow<{ total: number }>(sql`SELECT total(damaged_contents) AS total FROM usage`);
  return combine({
    halted: HALT.query,
    last_round_at: mapQuery(NEWEST_ROUND.query, (id) => (id ? isoTime(timeOfId(id)) : null)),
    damaged_contents: mapQuery(damaged, (row) => row?.total ?? 0),
    snapshot: SNAPSHOT_STATUS,
    scrub: SCRUB_STATUS,
    encryption: encryptionStatusQuery(settings),
    unknown_settings: constant(settings.unknown),
  });
}
