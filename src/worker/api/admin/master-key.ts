// Routes for rotating VARVE_MASTER_KEY: counting the secrets that still need an old key, and sealing them with
// the new one.

import type { MasterKeyStatus } from "../../../contract/access.ts";
import { hasCode } from "../../../shared/errors.ts";
import { auditStep, openSecret } from "../../access/index.ts";
import {
  type MasterKeys,
  masterKeyId,
  requireMasterKey,
  resealed,
  type SealedSecret,
  sealedWith,
} from "../../access/sealing.ts";
import { sealedSecretOf } from "../../access/targets.ts";
import { providerSecretsQuery, resealProviderStep } from "../../auth/oidc/administration.ts";
import { combine, json, mapQuery, rows, type Sql, sql } from "../../core/database.ts";
import type { Exchange } from "../../core/exchange.ts";
import type { Runtime } from "../../core/runtime.ts";
import { targetsQuery } from "../../store/targets/records.ts";
import { route } from "../http.ts";
import { asAdmin } from "./admin.ts";

const KEYS_PER_STATEMENT = 1000;

const SECRETS = combine({
  keys: rows<SealedSecret>(sql`SELECT id AS boundTo, sealed_secret AS sealed FROM access_keys`),
  providers: providerSecretsQuery(),
  targets: mapQuery(targetsQuery(), (targets) => targets.map(sealedSecretOf).filter(({ sealed }) => sealed)),
});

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
  const { keys, providers, targets } = await db.read(SECRETS);
  const byState = Object.groupBy([...keys, ...providers, ...targets], (secret) => stateOf(settings, secret));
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

function resealKeysStep(keys: MasterKeys, secrets: SealedSecret[]): Sql {
  const pairs = secrets.map((secret) => [secret.boundTo, resealed(keys, secret)]);
  return sql`UPDATE access_keys SET sealed_secret = pair.value ->> 1
    FROM json_each(${json(pairs)}) AS pair WHERE access_keys.id = pair.value ->> 0`;
}

async function reseal(exchange: Exchange): Promise<MasterKeyStatus> {
  const { runtime } = exchange;
  const { db, settings } = runtime;
  const { caller } = await asAdmin(exchange);
  const target = masterKeyId(requireMasterKey(settings));
  const secrets = await db.read(SECRETS);
  const isOld = (secret: SealedSecret): boolean => stateOf(settings, secret) === "old";
  const [keys, providers] = [secrets.keys.filter(isOld), secrets.providers.filter(isOld)];
  const targets = secrets.targets.filter(isOld);
  const batches = Map.groupBy(keys, (_, index) => Math.floor(index / KEYS_PER_STATEMENT)).values();
  const detail = { access_keys: keys.length, providers: providers.length, targets: targets.length };
  await db.commit([
    ...[...batches].map((batch) => resealKeysStep(settings, batch)),
    ...providers.map((secret) => resealProviderStep(settings, secret)),
    ...targets.map(
      (secret) =>
        sql`UPDATE targets SET sealed_secret = ${resealed(settings, secret)} WHERE sealed_secret = ${secret.sealed}`,
    ),
    auditStep(exchange, caller, { kind: "admin", action: "master-key.reseal", target, detail }),
  ]);
  return readStatus(runtime);
}

export const masterKeyRoutes = [
  route("GET", "/admin/master-key", getStatus),
  route("POST", "/admin/master-key/reseal", reseal),
];
