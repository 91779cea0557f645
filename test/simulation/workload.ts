// What clients and admins do: random operations on a few names, so that they collide.

import { RETENTION_MODES } from "../../src/contract/object-lock.ts";
import { HOUR, MINUTE, SECOND } from "../../src/shared/time.ts";
import { issueKey } from "../../src/worker/access/keys.ts";
import { createUserSteps, userExists } from "../../src/worker/access/users.ts";
import { sql } from "../../src/worker/core/database.ts";
import { newId } from "../../src/worker/core/ids.ts";
import { repackDependents } from "../../src/worker/jobs/packer/index.ts";
import {
  type BucketChange,
  changeBucketSteps,
  createBucketSteps,
  deleteBucket,
} from "../../src/worker/store/buckets.ts";
import { legalHoldSteps, retentionSteps } from "../../src/worker/store/locks.ts";
import type { LifecycleRule, Tag, Upload } from "../../src/worker/store/model.ts";
import { beginRepack } from "../../src/worker/store/pack-queue/bucket-repacks.ts";
import { abortUpload } from "../../src/worker/store/uploads.ts";
import { changeVersion, versionQuery } from "../../src/worker/store/versions.ts";
import { md5, noise } from "../support/data.ts";
import { Bodies } from "./bodies.ts";
import { demand } from "./checks.ts";
import * as client from "./client.ts";
import * as effects from "./effects.ts";
import type { Fact, Kind } from "./facts.ts";
import { isLocked, NO_RETENTION } from "./locks.ts";
import { EXPIRING, type Model } from "./model.ts";
import type { Requests } from "./requests.ts";
import type { World } from "./world.ts";

/** The last one gets few objects, and is deleted and made again. */
const BUCKETS = ["plain", "versioned", "fleeting"] as const;
const KEYS = ["app-1.bin", "app-2.bin", "lib/a", `${EXPIRING}b`];

const WEIGHTS = {
  put: 11,
  read: 3,
  delete: 4,
  multipart: 3,
  complete: 1,
  copy: 3,
  tag: 2,
  configure: 3,
  lock: 10,
  deleteLocked: 4,
  renewBucket: 1,
  addUser: 1,
  revoke: 2,
  purge: 1,
  repack: 1,
};
const FAVOURITE_WEIGHT = 40;
export type Operation = keyof typeof WEIGHTS;

const EXPIRE_AT_ONCE: LifecycleRule = {
  id: "tidy",
  enabled: true,
  filterForm: "prefix",
  prefix: EXPIRING,
  tags: [],
  expiration: { date: 0 },
  noncurrentExpiration: {},
};

function uploadOf({ upload: id, key, time: createdAt, ownership, tags, attributes }: Fact<"upload">): Upload {
  const description = {
    ownership: JSON.parse(ownership),
    tags: JSON.parse(tags),
    attributes: JSON.parse(attributes),
  };
  return { id, key, createdAt, packing: {}, ...description };
}

export class Workload {
  /** The MD5 of each object that was put together from parts. */
  readonly assembled = new Set<string>();
  readonly tally = { lockChanges: 0, lateLockChanges: 0, keptByLock: 0 };
  /** Locks keep much from being deleted, so most runs have none. */
  readonly #usesLocks: boolean;
  readonly #world: World;
  readonly #model: Model;
  readonly #requests: Requests;
  readonly #bodies: Bodies;
  /** By their MD5. */
  readonly #sentParts = new Map<string, Buffer>();
  #labels = 0;

  constructor(world: World, model: Model, requests: Requests) {
    this.#world = world;
    this.#model = model;
    this.#requests = requests;
    this.#usesLocks = world.dice.bias.usesLocks ?? world.dice.chance(0.4);
    this.#bodies = new Bodies(world.dice);
  }

  #place() {
    const { dice } = this.#world;
    return { bucket: dice.chance(0.1) ? BUCKETS[2] : dice.pick(BUCKETS.slice(0, 2)), key: dice.pick(KEYS) };
  }

  #tags(): Tag[] {
    return [["label", `"é" ${++this.#labels}`]];
  }

  #description(): client.Description {
    const attributes = {
      headers: { "content-type": "text/plain" },
      metadata: { label: String(++this.#labels) },
    };
    return {
      ownership: client.OWNERSHIP,
      tags: this.#world.dice.chance(0.3) ? this.#tags() : [],
      attributes,
    };
  }

  /** Clients go by what they last saw, whatever the index has become. */
  #known<K extends Kind>(kind: K): Fact<K> | undefined {
    return this.#world.dice.pick(this.#model.promised.all(kind));
  }

  put(place: client.Place = this.#place(), bytes: Uint8Array = this.#bodies.next()) {
    const { dice } = this.#world;
    const onlyIfAbsent = dice.chance(0.1);
    const manner = {
      description: {
        ...this.#description(),
        ...(this.#hasLock(place.bucket) && dice.chance(0.5) && { lock: { retention: this.#retention() } }),
      },
      conditions: onlyIfAbsent ? { ifNoneMatch: ["*"] } : {},
      // Long enough for the sweep to take the staged blob for an orphan.
      stallMs: dice.chance(0.05) ? 25_000 : 0,
    };
    return this.#requests.write(effects.put(place, bytes, manner.description, onlyIfAbsent), (runtime) =>
      client.put(runtime, place, bytes, manner),
    );
  }

  read() {
    const { bucket, key } = this.#known("version") ?? this.#place();
    return this.#requests.read({ bucket, key }, true);
  }

  async #copy() {
    const source = this.#known("version");
    const found = source && (await this.#requests.read(source));
    if (!source || !found) return;
    const target = { ...this.#place(), ...(this.#world.dice.chance(0.6) && { bucket: source.bucket }) };
    if (target.bucket !== source.bucket) return this.put(target, found.bytes);
    const description = this.#description();
    return this.#requests.write(effects.put(target, found.bytes, description), (runtime) =>
      client.link(runtime, target, found.stored, md5(found.bytes), description),
    );
  }

  #remove(place: client.Place) {
    const bypass = this.#usesLocks && this.#world.dice.chance(0.4);
    let isKept = false;
    const keep = () => {
      isKept = true;
      this.tally.keptByLock++;
    };
    return this.#requests.write(effects.remove(place, bypass, keep), async (runtime) => {
      const answer = await client.remove(runtime, place, bypass);
      demand("locks", answer.isKept === isKept, `A client was told wrongly whether ${place.key} has gone`);
      return answer;
    });
  }

  async #deleteLocked() {
    const locked = this.#model.promised.all("version").filter((version) => isLocked(version, Date.now()));
    if (locked.length > 0) await this.#remove(this.#world.dice.pick(locked));
  }

  #hasLock(bucket: string) {
    return Boolean(this.#model.promised.one("bucket", { bucket })?.objectLock);
  }

  /** The shorter ones end during the run. */
  #retention() {
    const { dice } = this.#world;
    return {
      mode: dice.pick([...RETENTION_MODES]),
      until: Date.now() + dice.pick([5 * SECOND, MINUTE, HOUR, 2 * HOUR]),
    };
  }

  /** Also turns Object Lock on, with or without a default. */
  #configureLock(bucket: string) {
    const { dice } = this.#world;
    const defaultRetention = dice.chance(0.4)
      ? { mode: this.#retention().mode, period: { days: 1 } }
      : undefined;
    return this.configure(bucket, { versioning: "Enabled", objectLock: { defaultRetention } });
  }

  /** Goes by the index as it is, so after a rollback it may lock what has been deleted since. */
  async #lock() {
    const { dice } = this.#world;
    const known = dice.pick(this.#model.facts.all("version").filter(({ bucket }) => bucket !== BUCKETS[2]));
    if (!known?.etag || !(await this.#requests.read(known))) return;
    if (!this.#model.facts.one("bucket", { bucket: known.bucket })?.objectLock || dice.chance(0.1))
      await this.#configureLock(known.bucket);
    const [retention, bypass] = [dice.chance(0.85) ? this.#retention() : null, dice.chance(0.4)];
    const hold = dice.chance(0.3) ? known.legalHold !== 1 : null;
    const effect =
      hold === null
        ? effects.retain(known, retention ?? NO_RETENTION, bypass)
        : effects.change(known, { legalHold: Number(hold) });
    await this.#requests.write(effect, async (runtime) => {
      const bucket = await client.bucketOf(runtime, known.bucket);
      const version = await runtime.db.read(versionQuery(known.bucket, known));
      if (version?.seq !== known.seq) return null;
      await runtime.db.commit(
        hold === null
          ? retentionSteps(bucket, version, retention, bypass)
          : legalHoldSteps(bucket, version, hold),
      );
      this.tally[this.#model.isLost ? "lateLockChanges" : "lockChanges"]++;
    });
  }

  #delete() {
    const version = this.#known("version") ?? this.#place();
    const { bucket, key } = version;
    return this.#remove(this.#world.dice.chance(0.5) ? version : { bucket, key });
  }

  async #tag() {
    const known = this.#known("version");
    if (!known?.etag) return;
    const tags = this.#tags();
    await this.#requests.write(effects.change(known, { tags: JSON.stringify(tags) }), async (runtime) => {
      const version = await runtime.db.read(versionQuery(known.bucket, known));
      return (
        version && changeVersion(runtime, await client.bucketOf(runtime, known.bucket), version, { tags })
      );
    });
  }

  #sendPart(upload: Fact<"upload">, number: number, bytes: Buffer) {
    this.#sentParts.set(md5(bytes), bytes);
    return this.#requests.write(effects.uploadPart(upload.upload, number, bytes), (runtime) =>
      client.uploadPart(runtime, upload, uploadOf(upload), number, bytes),
    );
  }

  #abort(upload: Fact<"upload">) {
    return this.#requests.write(effects.drop(upload), (runtime) => abortUpload(runtime, uploadOf(upload)));
  }

  abortUploads() {
    return Promise.all(this.#model.facts.all("upload").map((upload) => this.#abort(upload)));
  }

  /** With its first two parts. An abort may race it. */
  async #complete(upload = this.#known("upload")) {
    if (!upload) return;
    const parts = [1, 2].map((number) => this.#model.promised.one("part", { upload: upload.upload, number }));
    const pieces = parts.flatMap((part) => this.#sentParts.get(part?.etag ?? "") ?? []);
    this.assembled.add(md5(Buffer.concat(pieces)));
    const aborting = (pieces.length < 2 || this.#world.dice.chance(0.15)) && this.#abort(upload);
    const completing =
      pieces.length === 2 &&
      this.#requests.write(effects.complete(upload, Buffer.concat(pieces)), (runtime) =>
        client.complete(runtime, upload, uploadOf(upload), pieces),
      );
    await Promise.all([aborting, completing]);
  }

  /** Parts go up at once, some of them twice. The upload may then be left for later. */
  async #multipart() {
    const { dice } = this.#world;
    const [place, description, bytes] = [this.#place(), this.#description(), this.#bodies.next()];
    const upload = await this.#requests.write(effects.beginUpload(place, description), (runtime) =>
      client.beginUpload(runtime, place, description),
    );
    if (upload?.kind !== "upload" || bytes.length < 2) return;
    const cut = dice.between(1, bytes.length - 1);
    if (dice.chance(0.3)) await this.#sendPart(upload, dice.between(1, 3), noise(500, dice.roll()));
    await Promise.all(
      [bytes.subarray(0, cut), bytes.subarray(cut)].map((piece, index) =>
        this.#sendPart(upload, index + 1, piece),
      ),
    );
    if (dice.chance(0.6)) await this.#complete(upload);
  }

  #createBucket(name: string) {
    return this.#requests.write(effects.createBucket(name), async ({ db }) => {
      await db.commit(createBucketSteps(name, client.OWNERSHIP));
    });
  }

  async #renewBucket() {
    const bucket = BUCKETS[2];
    const { promised } = this.#model;
    if (!promised.one("bucket", { bucket })) return this.#createBucket(bucket);
    for (const version of promised.all("version", { bucket })) await this.#remove(version);
    await this.#requests.write(effects.deleteBucket(bucket), async (runtime) =>
      deleteBucket(runtime, await client.bucketOf(runtime, bucket)),
    );
    return this.#world.dice.chance(0.5) && this.#createBucket(bucket);
  }

  configure(bucket: string = this.#place().bucket, change = this.#bucketChange()) {
    return this.#requests.write(effects.configureBucket(bucket, change), async (runtime) => {
      await runtime.db.commit(changeBucketSteps(await client.bucketOf(runtime, bucket), change));
    });
  }

  #bucketChange() {
    return this.#world.dice.pick<BucketChange>([
      { versioning: "Enabled" },
      { versioning: "Suspended" },
      { config: { tags: this.#tags() } },
      {
        config: { lifecycle: { rules: [EXPIRE_AT_ONCE], transitionMinimumSize: "all_storage_classes_128K" } },
      },
    ]);
  }

  async addUser() {
    const user = { id: newId(), name: `user-${++this.#labels}` };
    await this.#requests.write(effects.createUser(user.id, user.name), async ({ db }) => {
      await db.commit(createUserSteps(user));
    });
    await this.#requests.write(effects.issueKey(user.id), async ({ db, settings }) => {
      const { steps } = issueKey(settings, { userId: user.id, description: "", expiresAt: null });
      await db.commit([userExists(user), ...steps]);
    });
  }

  /** Disables or deletes a user or a key. */
  async #revoke() {
    const { dice } = this.#world;
    const fact = this.#known(dice.pick(["user", "key"] as const));
    if (!fact) return;
    const [table, id] = fact.kind === "user" ? [sql`users`, fact.user] : [sql`access_keys`, fact.id];
    const [effect, step] = dice.chance(0.6)
      ? [effects.drop(fact), sql`DELETE FROM ${table} WHERE id = ${id}`]
      : [effects.change(fact, { disabled: 1 }), sql`UPDATE ${table} SET disabled = 1 WHERE id = ${id}`];
    await this.#requests.write(effect, async ({ db }) => {
      await db.commit([step]);
    });
  }

  async #purge() {
    const world = this.#world;
    const retained = world.d1.all<{ id: string }>(
      "SELECT id FROM contents WHERE version_count = 0 AND dependent_count > 0",
    );
    for (const { id } of retained)
      await world.run((runtime) => repackDependents(runtime, id)).catch((error) => world.excuse(error));
  }

  async #repack() {
    const world = this.#world;
    const terms = { maxRatio: world.dice.pick([0.01, 0.9]), minSize: 0, includesTurnedOff: false };
    const steps = world.d1
      .all<{ id: number }>("SELECT id FROM buckets")
      .map(({ id }) => beginRepack(id, terms));
    await world.run(({ db }) => db.write(steps)).catch((error) => world.excuse(error));
  }

  async setUp() {
    for (const name of BUCKETS) await this.#createBucket(name);
    await this.configure(BUCKETS[1], { versioning: "Enabled" });
    await this.addUser();
  }

  /** One client, doing one thing after another. */
  async run(operations: number, pauses = [50, 50, 6000]) {
    const { dice, scheduler } = this.#world;
    const actions: Record<Operation, () => Promise<unknown>> = {
      put: () => this.put(),
      read: () => this.read(),
      delete: () => this.#delete(),
      multipart: () => this.#multipart(),
      complete: () => this.#complete(),
      copy: () => this.#copy(),
      tag: () => this.#tag(),
      configure: () => this.configure(),
      lock: () => this.#lock(),
      deleteLocked: () => this.#deleteLocked(),
      renewBucket: () => this.#renewBucket(),
      addUser: () => this.addUser(),
      revoke: () => this.#revoke(),
      purge: () => this.#purge(),
      repack: () => this.#repack(),
    };
    const mix = (Object.keys(WEIGHTS) as Operation[])
      .filter((name) => this.#usesLocks || (name !== "lock" && name !== "deleteLocked"))
      .flatMap((name) =>
        Array<Operation>(dice.bias.favourites?.includes(name) ? FAVOURITE_WEIGHT : WEIGHTS[name]).fill(name),
      );
    for (let done = 0; done < operations; done++) {
      await scheduler.sleep(dice.between(1, dice.pick(pauses)));
      await actions[dice.pick(mix)]();
      // The time until a rollback is noticed is short, and the one in which locks are most at risk.
      if (this.#usesLocks && this.#model.isLost)
        await (dice.chance(0.6) ? this.#lock() : this.#deleteLocked());
    }
  }
}
