// The model of a "late" write, which an index acknowledged after it had been lost or rolled back. A recovery has to
// apply it on top of what the journal holds, as docs/recovery.md and docs/object-lock.md promise.

import type { Fact, Facts } from "./facts.ts";
import { isLocked, mayReplace, NO_RETENTION, type Retention, stricterOf, yieldsToBypass } from "./locks.ts";

/** What that index showed on either side of the commit. */
export interface LateWrite {
  before: Facts;
  after: Facts;
  at: number;
  bypass: boolean;
}

type Version = Fact<"version">;

/** A null version may have been given an id. */
function sameVersion(facts: Facts, { bucket, key, seq }: Version) {
  return facts.one("version", { bucket, key, seq });
}

function withId(version: Version): Version {
  return { ...version, versionId: version.seq.toString(16).padStart(16, "0") };
}

/** Of two null versions, one that is locked keeps the name and neither is lost. */
function addVersion(facts: Facts, version: Version, at: number) {
  const rival = facts.like(version);
  if (rival && isLocked(rival, at)) return facts.set(withId(version));
  if (rival && isLocked(version, at)) facts.set(withId(rival));
  facts.set(version);
}

function retainOnTop(present: Version, late: Retention, { bypass, at }: LateWrite): Version {
  return { ...present, ...(mayReplace(present, late, bypass, at) ? late : stricterOf(present, late)) };
}

function removeOnTop(facts: Facts, fact: Fact | undefined, write: LateWrite) {
  if (fact?.kind !== "version") return facts.remove(fact);
  const same = sameVersion(facts, fact);
  if (same && write.bypass && yieldsToBypass(fact, write.at))
    facts.set(retainOnTop(same, NO_RETENTION, write));
  for (const present of [sameVersion(facts, fact), facts.like(fact)])
    if (present && !isLocked(present, write.at)) facts.remove(present);
}

/** `last` is what the index showed in the end. */
function changeVersionOnTop(facts: Facts, before: Version, after: Version, write: LateWrite, last: Facts) {
  const isRetained = before.mode !== after.mode || before.until !== after.until;
  const locks = (isRetained || before.legalHold !== after.legalHold) && isLocked(after, write.at);
  if (locks && !sameVersion(facts, after) && sameVersion(last, after)) addOnTop(facts, after, write);
  const present = sameVersion(facts, after);
  if (!present) return;
  const { mode, until } = after;
  const retained = isRetained ? retainOnTop(present, { mode, until }, write) : present;
  facts.set({ ...present, ...changedFields(before, after), mode: retained.mode, until: retained.until });
}

function changedFields(before: Fact, after: Fact) {
  return Object.fromEntries(
    Object.entries(after).filter(([name, value]) => Reflect.get(before, name) !== value),
  );
}

function addOnTop(facts: Facts, fact: Fact, { after, at }: LateWrite) {
  if (fact.kind === "bucket" && facts.like(fact)) return;
  if (fact.kind === "part" && !facts.one("upload", { upload: fact.upload })) return;
  if (fact.kind === "key" && !facts.one("user", { user: fact.user })) return;
  if (fact.kind === "version") addVersion(facts, fact, at);
  else facts.set(fact);
  const bucket = "bucket" in fact && after.one("bucket", { bucket: fact.bucket });
  if (bucket && !facts.like(bucket)) facts.set(bucket);
}

function changeOnTop(facts: Facts, before: Fact, after: Fact) {
  const present = facts.like(after);
  if (!present || present.time !== before.time) return;
  const changed = { ...present, ...changedFields(before, after) };
  facts.set(
    changed.kind === "bucket" && changed.objectLock ? { ...changed, versioning: "Enabled" } : changed,
  );
}

function isReplacement(before: Fact, after: Fact) {
  return (
    before.kind === "part" ||
    (before.kind === "version" && after.kind === "version" && before.seq !== after.seq)
  );
}

export function applyOnTop(facts: Facts, write: LateWrite, last: Facts) {
  const differences = write.before.changesTo(write.after);
  const deletedBucket = differences.find(({ before, after }) => before?.kind === "bucket" && !after)?.before;
  if (deletedBucket?.kind === "bucket") {
    // A namesake that was made at another time is another bucket.
    const { bucket, time } = deletedBucket;
    if (!facts.one("version", { bucket })) facts.remove(facts.one("bucket", { bucket, time }));
    return;
  }
  for (const { before, after } of differences) {
    if (!before || !after || isReplacement(before, after)) {
      removeOnTop(facts, before, write);
      if (after) addOnTop(facts, after, write);
    } else if (before.kind === "version" && after.kind === "version")
      changeVersionOnTop(facts, before, after, write, last);
    else changeOnTop(facts, before, after);
  }
}
