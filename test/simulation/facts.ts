// All that clients and admins can see, as named facts. They say nothing of how bytes are stored.

import type { MemoryD1 } from "../support/memory/d1.ts";
import { type Check, demandNone } from "./checks.ts";

/** Nested values are JSON text, so facts compare field by field. */
interface Described {
  bucket: string;
  key: string;
  ownership: string;
  tags: string;
  attributes: string;
}

interface Locked {
  mode: string | null;
  until: number | null;
  legalHold: number | null;
}

interface Kinds {
  bucket: {
    bucket: string;
    time: number;
    versioning: string | null;
    ownership: string;
    config: string;
    objectLock: string | null;
  };
  /** A delete marker has no ETag. Any other has the MD5 of its bytes. */
  version: Described & Locked & { versionId: string; seq: number; time: number; size: number; etag: string };
  upload: Described & { upload: string; time: number };
  part: { upload: string; number: number; time: number; size: number; etag: string };
  user: { user: string; name: string; time: number; disabled: number; rules: string };
  key: { user: string; id: string; time: number; disabled: number; secret: string };
}

export type Kind = keyof Kinds;
export type Fact<K extends Kind = Kind> = { [Each in K]: { kind: Each } & Kinds[Each] }[K];

const QUERIES: Record<Kind, string> = {
  bucket:
    "name AS bucket, created_at AS time, versioning, ownership, config, object_lock AS objectLock FROM buckets",
  version: `name AS bucket, key, iif(is_null, 'null', format('%016x', seq)) AS versionId, seq, modified_at AS time,
    size, etag, versions.ownership, tags, attributes, retention ->> 'mode' AS mode, retention ->> 'until' AS until,
    legal_hold AS legalHold FROM versions LEFT JOIN buckets ON id = bucket_id`,
  upload: `name AS bucket, key, uploads.id AS upload, uploads.created_at AS time, details -> 'ownership' AS ownership,
    details -> 'tags' AS tags, details -> 'attributes' AS attributes FROM uploads JOIN buckets ON buckets.id = bucket_id`,
  part: `upload_id AS upload, number, modified_at AS time, size, etag FROM parts
    WHERE upload_id IN (SELECT uploads.id FROM uploads JOIN buckets ON buckets.id = bucket_id)`,
  user: "id AS user, name, created_at AS time, disabled, rules FROM users",
  key: "user_id AS user, id, created_at AS time, disabled, sealed_secret AS secret FROM access_keys",
};
const STATEMENTS = Object.entries(QUERIES).map(([kind, query]) => `SELECT '${kind}' AS kind, ${query}`);

function nameOf(fact: Fact) {
  switch (fact.kind) {
    case "bucket":
      return `bucket ${fact.bucket}`;
    case "version":
      return `version ${fact.bucket} ${fact.key} ${fact.versionId}`;
    case "upload":
      return `upload ${fact.upload}`;
    case "part":
      return `part ${fact.upload} ${fact.number}`;
    case "user":
      return `user ${fact.user}`;
    case "key":
      return `key ${fact.id}`;
  }
}

function has(fact: object, fields: object) {
  for (const name in fields) if (Reflect.get(fact, name) !== Reflect.get(fields, name)) return false;
  return true;
}

export interface Difference {
  before: Fact | undefined;
  after: Fact | undefined;
}

export class Facts {
  readonly #byName: Map<string, Fact>;

  constructor(facts: Iterable<[string, Fact]> = []) {
    this.#byName = new Map(facts);
  }

  /** What the index shows now. */
  static of(d1: MemoryD1) {
    const facts = new Facts();
    for (const statement of STATEMENTS) for (const fact of d1.all<Fact>(statement)) facts.set(fact);
    return facts;
  }

  get size() {
    return this.#byName.size;
  }

  copy() {
    return new Facts(this.#byName);
  }

  all<K extends Kind>(kind: K, fields: Partial<Kinds[K]> = {}) {
    return [...this.#byName.values()].filter((fact) => fact.kind === kind && has(fact, fields)) as Fact<K>[];
  }

  one<K extends Kind>(kind: K, fields: Partial<Kinds[K]>): Fact<K> | undefined {
    return this.all(kind, fields)[0];
  }

  /** The one that has this fact's name. */
  like<F extends Fact>(fact: F) {
    return this.#byName.get(nameOf(fact)) as F | undefined;
  }

  /** It may be a delete marker. */
  newest({ bucket, key }: { bucket: string; key: string }): Fact<"version"> | undefined {
    return this.all("version", { bucket, key }).sort((a, b) => b.seq - a.seq)[0];
  }

  set(fact: Fact) {
    this.#byName.set(nameOf(fact), fact);
  }

  /** Takes along what cannot be without it. */
  remove(fact: Fact | undefined) {
    if (!fact) return;
    this.#byName.delete(nameOf(fact));
    const dependents = [
      ...(fact.kind === "bucket" ? this.all("upload", { bucket: fact.bucket }) : []),
      ...(fact.kind === "upload" ? this.all("part", { upload: fact.upload }) : []),
      ...(fact.kind === "user" ? this.all("key", { user: fact.user }) : []),
    ];
    for (const dependent of dependents) this.remove(dependent);
  }

  changesTo(later: Facts) {
    const differences: Difference[] = [];
    for (const [name, before] of this.#byName) {
      const after = later.#byName.get(name);
      if (!after || !has(before, after)) differences.push({ before, after });
    }
    for (const [name, after] of later.#byName) {
      if (!this.#byName.has(name)) differences.push({ before: undefined, after });
    }
    return differences;
  }
}

export type Exemption = (fact: Fact | undefined) => boolean;

export function demandSame(
  check: Check,
  expected: Facts,
  found: Facts,
  message: string,
  isExempt: Exemption = () => false,
) {
  const differences = expected
    .changesTo(found)
    .filter(({ before, after }) => !isExempt(before ?? after))
    .map(({ before, after }) => ({ expected: before, found: after }));
  demandNone(check, differences, message);
}
