// What docs/recovery.md promises of a write that an index acknowledged after it had gone back.

import type { Fact, Facts } from "./facts.ts";

/** What that index showed on either side of the commit. */
export interface LateWrite {
  before: Facts;
  after: Facts;
}

function addOnTop(facts: Facts, fact: Fact, { after }: LateWrite) {
  if (fact.kind === "bucket" && facts.like(fact)) return;
  if (fact.kind === "part" && !facts.one("upload", { upload: fact.upload })) return;
  if (fact.kind === "key" && !facts.one("user", { user: fact.user })) return;
  facts.set(fact);
  const bucket = "bucket" in fact && after.one("bucket", { bucket: fact.bucket });
  if (bucket && !facts.like(bucket)) facts.set(bucket);
}

function changeOnTop(facts: Facts, before: Fact, after: Fact) {
  const present = facts.like(after);
  if (!present || present.time !== before.time) return;
  const changed = Object.entries(after).filter(([name, value]) => Reflect.get(before, name) !== value);
  facts.set({ ...present, ...Object.fromEntries(changed) });
}

function isReplacement(before: Fact, after: Fact) {
  return (
    before.kind === "part" ||
    (before.kind === "version" && after.kind === "version" && before.seq !== after.seq)
  );
}

export function applyOnTop(facts: Facts, write: LateWrite) {
  const differences = write.before.changesTo(write.after);
  const deletedBucket = differences.find(({ before, after }) => before?.kind === "bucket" && !after)?.before;
  if (deletedBucket?.kind === "bucket") {
    // A namesake that was made at another time is another bucket.
    const { bucket, time } = deletedBucket;
    if (!facts.one("version", { bucket })) facts.remove(facts.one("bucket", { bucket, time }));
    return;
  }
  for (const { before, after } of differences) {
    if (!after) facts.remove(before);
    else if (!before || isReplacement(before, after)) addOnTop(facts, after, write);
    else changeOnTop(facts, before, after);
  }
}
