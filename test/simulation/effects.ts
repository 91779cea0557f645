// What each write does, by the rules of S3. The store chooses ids and times, so those are taken from what it shows.

import type { BucketChange } from "../../src/worker/store/buckets.ts";
import { md5 } from "../support/data.ts";
import { demand } from "./checks.ts";
import { type Description, OWNERSHIP, type Place } from "./client.ts";
import type { Fact, Facts } from "./facts.ts";
import { defaultOf, isLocked, mayReplace, NO_RETENTION, type Retention, yieldsToBypass } from "./locks.ts";

/** Changes `facts`. `bypass` marks a request that bypasses governance. */
export type Effect = ((facts: Facts, shown: Facts) => void) & { bypass?: boolean };

function texts({ ownership, tags, attributes }: Description) {
  return {
    ownership: JSON.stringify(ownership),
    tags: JSON.stringify(tags),
    attributes: JSON.stringify(attributes),
  };
}

/** Adds what the client asked for, with the store's choices for the rest. */
function add<F extends Fact>(facts: Facts, shown: F | undefined, asked: Partial<F>) {
  demand("model", shown, `A commit has not added ${JSON.stringify(asked)}`);
  facts.set({ ...shown, ...asked });
}

function bucketIn(facts: Facts, bucket: string) {
  const found = facts.one("bucket", { bucket });
  demand("model", found, `A write has gone to ${bucket}, which does not exist`);
  return found;
}

function addVersion(facts: Facts, shown: Facts, place: Place, asked: Partial<Fact<"version">>) {
  const { bucket, key } = place;
  const isVersioned = bucketIn(facts, bucket).versioning === "Enabled";
  if (!isVersioned) facts.remove(facts.one("version", { bucket, key, versionId: "null" }));
  const newest = shown.newest(place);
  demand("model", newest && newest.seq > (facts.newest(place)?.seq ?? 0), `${key} has no newer version`);
  const versionId = isVersioned ? newest.seq.toString(16).padStart(16, "0") : "null";
  const retention = asked.etag ? defaultOf(bucketIn(facts, place.bucket), Date.now()) : NO_RETENTION;
  add(facts, newest, { ...retention, legalHold: null, ...asked, versionId });
}

export function put(place: Place, bytes: Uint8Array, description: Description, onlyIfAbsent = false): Effect {
  return (facts, shown) => {
    demand("model", !(onlyIfAbsent && facts.newest(place)?.etag), `If-None-Match has replaced ${place.key}`);
    addVersion(facts, shown, place, {
      ...texts(description),
      ...description.lock?.retention,
      size: bytes.length,
      etag: md5(bytes),
    });
  };
}

/** `onKept` is called if a lock keeps the version. */
export function remove({ bucket, key, versionId }: Place, bypass: boolean, onKept: () => void): Effect {
  const effect: Effect = (facts, shown) => {
    if (versionId === undefined && bucketIn(facts, bucket).versioning !== null)
      return addVersion(facts, shown, { bucket, key }, { size: 0, etag: "" });
    const version = facts.one("version", { bucket, key, versionId: versionId ?? "null" });
    if (!version || !isLocked(version, Date.now()) || (bypass && yieldsToBypass(version, Date.now())))
      return facts.remove(version);
    demand("locks", shown.like(version), `The locked ${key} has been deleted`);
    onKept();
  };
  return Object.assign(effect, { bypass });
}

export function retain(version: Fact<"version">, retention: Retention, bypass: boolean): Effect {
  const effect: Effect = (facts, shown) => {
    const present = facts.like(version) ?? version;
    demand(
      "locks",
      mayReplace(present, retention, bypass, Date.now()),
      `The retention of ${version.key} has been weakened`,
    );
    change(version, retention)(facts, shown);
  };
  return Object.assign(effect, { bypass });
}

/** Of a fact that may have gone meanwhile. */
export function change<F extends Fact>(fact: F, fields: Partial<F>): Effect {
  return (facts) => {
    const present = facts.like(fact);
    if (present) facts.set({ ...present, ...fields });
  };
}

export function drop(fact: Fact): Effect {
  return (facts) => facts.remove(fact);
}

export function beginUpload({ bucket, key }: Place, description: Description): Effect {
  return (facts, shown) => {
    const begun = shown.all("upload").find((upload) => !facts.like(upload));
    add(facts, begun, { bucket, key, ...texts(description) });
  };
}

export function uploadPart(upload: string, number: number, bytes: Uint8Array): Effect {
  return (facts, shown) =>
    add(facts, shown.one("part", { upload, number }), { size: bytes.length, etag: md5(bytes) });
}

export function complete(upload: Fact<"upload">, bytes: Uint8Array): Effect {
  return (facts, shown) => {
    demand("model", facts.like(upload), `The upload ${upload.upload} was completed after its end`);
    facts.remove(upload);
    const { ownership, tags, attributes } = upload;
    addVersion(facts, shown, upload, {
      ownership,
      tags,
      attributes,
      size: bytes.length,
      etag: md5(bytes),
    });
  };
}

export function createBucket(bucket: string): Effect {
  return (facts, shown) => {
    demand("model", !facts.one("bucket", { bucket }), `${bucket} was made twice`);
    const settings = {
      versioning: null,
      ownership: JSON.stringify(OWNERSHIP),
      config: "{}",
      objectLock: null,
    };
    add(facts, shown.one("bucket", { bucket }), settings);
  };
}

export function deleteBucket(bucket: string): Effect {
  return (facts) => {
    demand("model", !facts.one("version", { bucket }), `${bucket} was deleted with objects in it`);
    facts.remove(bucketIn(facts, bucket));
  };
}

export function configureBucket(
  bucket: string,
  { versioning, config: sections, objectLock }: BucketChange,
): Effect {
  return (facts) => {
    const present = bucketIn(facts, bucket);
    const config = JSON.stringify({ ...JSON.parse(present.config), ...sections });
    const next = {
      ...present,
      config,
      versioning: versioning ?? present.versioning,
      objectLock: objectLock ? JSON.stringify(objectLock) : present.objectLock,
    };
    demand(
      "locks",
      !next.objectLock || next.versioning === "Enabled",
      `${bucket} has locks but no versioning`,
    );
    facts.set(next);
  };
}

export function createUser(user: string, name: string): Effect {
  return (facts, shown) => add(facts, shown.one("user", { user }), { name, disabled: 0, rules: "[]" });
}

export function issueKey(user: string): Effect {
  return (facts, shown) =>
    add(
      facts,
      shown.all("key").find((key) => !facts.like(key)),
      { user, disabled: 0 },
    );
}
