// Queries for access keys, and the steps that issue one. The caller authorises, and commits the steps. Deleting a
// key fires `key_deleted_ends_sessions`, which ends the console sessions that were opened with it.

import { VarveError } from "../../shared/errors.ts";
import { toHex } from "../core/bytes.ts";
import { type Guard, guard, type Query, rows, type Sql, type Step, sql } from "../core/database.ts";
import { randomBytes } from "../core/ids.ts";
import { type MasterKeys, sealSecret } from "./sealing.ts";

const MAX_UNEXPIRED_KEYS = 10;
/** Issuing a key deletes the user's expired keys beyond this many, so that rotation does not pile them up. */
const EXPIRED_KEYS_KEPT = 5;

export interface KeyRecord {
  id: string;
  userId: string;
  description: string;
  disabled: number;
  createdAt: number;
  expiresAt: number | null;
  lastUsedAt: number | null;
}

export interface IssuedKey {
  key: KeyRecord;
  /** To be shown once. */
  secret: string;
  steps: Step[];
}

/** Whether the id has the form that `issueKey` gives. */
export function looksIssued(id: string): boolean {
  return /^VK[0-9A-F]{18}$/.test(id);
}

export function noSuchAccessKey(id: string): VarveError {
  return new VarveError("NoSuchEntity", `This user has no access key ${id}.`);
}

/** Oldest first. `userIds` is a subquery. */
export function keysQuery(userIds: Sql): Query<KeyRecord[]> {
  return rows<KeyRecord>(sql`
    SELECT id, user_id AS userId, description, disabled, created_at AS createdAt, expires_at AS expiresAt,
      last_used_at AS lastUsedAt
    FROM access_keys WHERE user_id IN (${userIds}) ORDER BY created_at, id`);
}

export function keyExists({ id }: KeyRecord): Guard {
  return guard(sql`EXISTS (SELECT 1 FROM access_keys WHERE id = ${id})`, () => noSuchAccessKey(id));
}

/** Makes a new key. Id and secret are as long as AWS's, which some clients check, and need no quoting. */
export function issueKey(
  masterKeys: MasterKeys,
  { userId, description, expiresAt }: Pick<KeyRecord, "userId" | "description" | "expiresAt">,
): IssuedKey {
  const id = `VK${toHex(randomBytes(9)).toUpperCase()}`;
  const secret = toHex(randomBytes(20));
  const now = Date.now();
  const ofUser = sql`FROM access_keys WHERE user_id = ${userId}`;
  const steps = [
    sql`DELETE FROM access_keys WHERE id IN
          (SELECT id ${ofUser} AND expires_at <= ${now} ORDER BY expires_at DESC LIMIT -1 OFFSET ${EXPIRED_KEYS_KEPT})`,
    guard(
      sql`(SELECT count(*) ${ofUser} AND coalesce(expires_at > ${now}, 1)) < ${MAX_UNEXPIRED_KEYS}`,
      () =>
        new VarveError("InvalidRequest", `A user has at most ${MAX_UNEXPIRED_KEYS} keys. Delete one first.`),
    ),
    sql`INSERT INTO access_keys (id, user_id, sealed_secret, description, created_at, expires_at)
        VALUES (${id}, ${userId}, ${sealSecret(masterKeys, secret, id)}, ${description}, ${now}, ${expiresAt})`,
  ];
  const key = { id, userId, description, disabled: 0, createdAt: now, expiresAt, lastUsedAt: null };
  return { key, secret, steps };
}
