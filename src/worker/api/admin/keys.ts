// Routes for a user's access keys, managed by an admin or, with varve:ManageOwnKeys, by that user. The triggers
// `key_disabled_ends_sessions` and `key_deleted_ends_sessions` end the console sessions that a key opened.

import {
  type AccessKey,
  type CreatedKey,
  KeyChange,
  type KeyList,
  KeyRotation,
  NewKey,
} from "../../../contract/access.ts";
import { VarveError } from "../../../shared/errors.ts";
import { isoTime, SECOND } from "../../../shared/time.ts";
import { auditStep, authorize, requireAdmin } from "../../access/index.ts";
import {
  type IssuedKey,
  issueKey,
  type KeyRecord,
  keyExists,
  keysQuery,
  noSuchAccessKey,
} from "../../access/keys.ts";
import { noSuchUser, userExists, userQuery } from "../../access/users.ts";
import { combine, type Step, sql } from "../../core/database.ts";
import type { Exchange } from "../../core/exchange.ts";
import { signedIn } from "../caller.ts";
import { type PathParameters, parseBody, route } from "../http.ts";

/** An authorised request about one user's keys. */
interface KeysRequest {
  userId: string;
  keys: KeyRecord[];
  body: Uint8Array;
  /** Commits the steps with an audit entry, if the user still exists. */
  commit(steps: Step[], action: string, detail: Record<string, unknown>): Promise<unknown>;
}

export function toAccessKey({
  id,
  description,
  disabled,
  createdAt,
  expiresAt,
  lastUsedAt,
}: KeyRecord): AccessKey {
  const unlessExpired = disabled ? "disabled" : "active";
  return {
    access_key_id: id,
    description,
    status: expiresAt !== null && expiresAt <= Date.now() ? "expired" : unlessExpired,
    created_at: isoTime(createdAt),
    expires_at: expiresAt === null ? null : isoTime(expiresAt),
    last_used_at: lastUsedAt === null ? null : isoTime(lastUsedAt),
  };
}

function toCreatedKey({ key, secret }: IssuedKey): CreatedKey {
  return { ...toAccessKey(key), secret_access_key: secret };
}

/** Without `name` in the path, the request is about the caller's own keys. */
async function authorizeKeysRequest(exchange: Exchange, { name }: PathParameters): Promise<KeysRequest> {
  const { db } = exchange.runtime;
  const { caller, body } = await signedIn(exchange);
  if (name === undefined) authorize(exchange, caller, { action: "varve:ManageOwnKeys" });
  else requireAdmin(exchange, caller);

  const holder = name ?? caller.name;
  if (holder.toLowerCase() === "root") {
    throw new VarveError(
      "InvalidRequest",
      "Root's one key is set by VARVE_ACCESS_KEY_ID and VARVE_SECRET_ACCESS_KEY. Create a user for more.",
    );
  }
  const { user, keys } = await db.read(
    combine({ user: userQuery(holder), keys: keysQuery(sql`SELECT id FROM users WHERE name = ${holder}`) }),
  );
  if (!user) throw noSuchUser(holder);
  const kind = name === undefined ? "change" : "admin";
  return {
    userId: user.id,
    keys,
    body,
    commit: (steps, action, detail) =>
      db.commit([
        userExists(user),
        ...steps,
        auditStep(exchange, caller, { kind, action, target: user.name, detail }),
      ]),
  };
}

function requireKey({ keys }: KeysRequest, { id = "" }: PathParameters): KeyRecord {
  const key = keys.find((candidate) => candidate.id === id);
  if (!key) throw noSuchAccessKey(id);
  return key;
}

async function listKeys(exchange: Exchange, path: PathParameters): Promise<KeyList> {
  const { keys } = await authorizeKeysRequest(exchange, path);
  return { keys: keys.map(toAccessKey) };
}

async function createKey(exchange: Exchange, path: PathParameters): Promise<CreatedKey> {
  const { userId, body, commit } = await authorizeKeysRequest(exchange, path);
  const { description, expires_at: expiresAt } = parseBody(NewKey, body);
  if (expiresAt !== null && expiresAt <= Date.now()) {
    throw new VarveError("InvalidArgument", "expires_at: That time has passed.");
  }
  const issued = issueKey(exchange.runtime.settings, { userId, description, expiresAt });
  await commit(issued.steps, "key.create", { ...toAccessKey(issued.key) });
  return toCreatedKey(issued);
}

async function changeKey(exchange: Exchange, path: PathParameters): Promise<AccessKey> {
  const request = await authorizeKeysRequest(exchange, path);
  const key = requireKey(request, path);
  const { description, disabled, expires_at } = parseBody(KeyChange, request.body);
  const changed = toAccessKey({
    ...key,
    description: description ?? key.description,
    disabled: Number(disabled ?? key.disabled),
    expiresAt: expires_at === undefined ? key.expiresAt : expires_at,
  });
  const update = sql`UPDATE access_keys SET description = coalesce(${description ?? null}, description),
      disabled = coalesce(${disabled ?? null}, disabled),
      expires_at = ${expires_at === undefined ? sql`expires_at` : expires_at}
    WHERE id = ${key.id}`;
  await request.commit([keyExists(key), update], "key.update", { ...changed });
  return changed;
}

async function rotateKey(exchange: Exchange, path: PathParameters): Promise<CreatedKey> {
  const request = await authorizeKeysRequest(exchange, path);
  const old = requireKey(request, path);
  const { overlap_seconds } = parseBody(KeyRotation, request.body);
  const end = Date.now() + overlap_seconds * SECOND;
  // An overlap never lengthens the old key's life.
  const retire = sql`UPDATE access_keys SET expires_at = min(${end}, coalesce(expires_at, ${end})) WHERE id = ${old.id}`;
  const issued = issueKey(exchange.runtime.settings, { ...old, expiresAt: null });
  const detail = { access_key_id: issued.key.id, replaces: old.id, overlap_seconds };
  await request.commit([keyExists(old), retire, ...issued.steps], "key.rotate", detail);
  return toCreatedKey(issued);
}

async function deleteKey(exchange: Exchange, path: PathParameters): Promise<void> {
  const request = await authorizeKeysRequest(exchange, path);
  const key = requireKey(request, path);
  const removal = sql`DELETE FROM access_keys WHERE id = ${key.id}`;
  await request.commit([keyExists(key), removal], "key.delete", { access_key_id: key.id });
}

export const keyRoutes = ["/admin/users/:name/keys", "/keys"].flatMap((keys) => [
  route("GET", keys, listKeys),
  route("POST", keys, createKey),
  route("PATCH", `${keys}/:id`, changeKey),
  route("DELETE", `${keys}/:id`, deleteKey),
  route("POST", `${keys}/:id/rotate`, rotateKey),
]);
