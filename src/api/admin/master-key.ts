// Rotating VARVE_MASTER_KEY: which secrets still need an old key, and sealing them with the new one.

import { auditStep, openSecret, sealSecret } from "../../access/index.ts";
import { type MasterKeys, masterKeyId, requireMasterKey, sealedWith } from "../../access/sealing.ts";
import { providerSecretsQuery, resealProviderSecrets } from "../../auth/oidc/hooks.ts";
import type { MasterKeyStatus } from "../../contract/access.ts";
import { combine, json, rows, type Sql, sql } from "../../core/database.ts";
import { hasCode } from "../../core/errors.ts";
import type { Exchange } from "../../core/exchange.ts";
import type { Runtime } from "../../core/runtime.ts";
import { route } from "../http.ts";
import { asAdmin } from "./admin.ts";

const KEYS_PER_STATEMENT = 1000;

interface SealedSecret {
  boundTo: string;
  sealed: string;
}

const KEY_SECRETS = rows<SealedSecret>(sql`SELECT id AS boundTo, sealed_secret AS sealed FROM access_keys`);

function stateOf(keys: MasterKeys, { sealed, boundTo }: SealedSecret): "current" | "old" | "unreadable" {
  try {
    openSecret(keys, sealed, boundTo);
  } catch (error) {
    if (hasCode(error, "InvalidConfiguration", "DataDamaged")) return "unreadable";
    throw error;
  }
  return keys.masterKey && sealedWith(sealed) === masterKeyId(keys.masterKey) ? "current" : "old";
}

async function readStatus({ db, settings }: Runtime): Promise<MasterKeyStatus> {
  const { keys, providers } = await db.read(
    combine({ keys: KEY_SECRETS, providers: providerSecretsQuery() }),
  );
  const byState = Object.groupBy([...keys, ...providers], (secret) => stateOf(settings, secret));
  return {
    key_id: settings.masterKey && masterKeyId(settings.masterKey),
    current: byState.current?.length ?? 0,
    old: byState.old?.length ?? 0,
    unreadable: byState.unreadable?.map(({ boundTo }) => boundTo) ?? [],
  };
}

async function getStatus(exchange: Exchange): Promise<MasterKeyStatus> {
  await asAdmin(exchange);
  return readStatus(exchange.runtime);
}

function resealStep(keys: MasterKeys, secrets: SealedSecret[]): Sql {
  const resealed = secrets.map(({ boundTo, sealed }) => [
    boundTo,
    sealSecret(keys, openSecret(keys, sealed, boundTo), boundTo),
  ]);
  return sql`UPDATE access_keys SET sealed_secret = resealed.value ->> 1
    FROM json_each(${json(resealed)}) AS resealed WHERE access_keys.id = resealed.value ->> 0`;
}

async function reseal(exchange: Exchange): Promise<MasterKeyStatus> {
  const { runtime } = exchange;
  const { db, settings } = runtime;
  const { caller } = await asAdmin(exchange);
  const target = masterKeyId(requireMasterKey(settings));
  const old = (await db.read(KEY_SECRETS)).filter((secret) => stateOf(settings, secret) === "old");
  const batches = Map.groupBy(old, (_, index) => Math.floor(index / KEYS_PER_STATEMENT)).values();
  const detail = { access_keys: old.length };
  await db.commit([
    ...[...batches].map((secrets) => resealStep(settings, secrets)),
    auditStep(exchange, caller, { kind: "admin", action: "master-key.reseal", target, detail }),
  ]);
  await resealProviderSecrets(runtime);
  return readStatus(runtime);
}

export const masterKeyRoutes = [
  route("GET", "/admin/master-key", getStatus),
  route("POST", "/admin/master-key/reseal", reseal),
];
