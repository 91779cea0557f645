// Which secrets a deploy sets, and which vars it would delete. It never replaces a secret.

import type { Environment } from "../../local/data-folder.ts";
import { newKey, secretsToMake } from "../../local/secrets.ts";
import { VarveError } from "../../shared/errors.ts";
import { readSettings } from "../../shared/settings.ts";
import type { Deployment } from "./configuration.ts";
import type { Binding } from "./workers.ts";

export interface Secret {
  name: string;
  value: string;
  /** Taken from the environment, so the user has it already. */
  given: boolean;
}

/** The keys without which stored data cannot be read, each with the secret that holds its predecessors. */
const OLD_KEYS: Record<string, string> = {
  VARVE_MASTER_KEY: "VARVE_OLD_MASTER_KEYS",
  VARVE_ENCRYPTION_KEY: "VARVE_OLD_ENCRYPTION_KEYS",
};
const KEYS = Object.entries(OLD_KEYS).flat();

/** If a deploy deleted these, it would generate new ones and lock out every client that has the old. */
const ROOT_CREDENTIALS = ["VARVE_ACCESS_KEY_ID", "VARVE_SECRET_ACCESS_KEY"];

export function valuesOf(secrets: readonly Secret[]): Record<string, string> {
  return Object.fromEntries(secrets.map(({ name, value }) => [name, value]));
}

/**
 * The secrets to set on a Worker that has `existing`. Throws on a bad value in the environment. Only a first
 * deploy takes the optional keys from the environment: a later one would bring back a key that was deleted on
 * purpose.
 */
export function missingSecrets(
  environment: Environment,
  existing: readonly string[],
  encrypt: boolean,
): Secret[] {
  const made: Record<string, string> = {
    ...secretsToMake(existing),
    ...(encrypt && { VARVE_ENCRYPTION_KEY: newKey() }),
  };
  const isFirst = !existing.includes("VARVE_MASTER_KEY");
  const secrets = [...new Set([...Object.keys(made), ...(isFirst ? KEYS : [])])].flatMap((name) => {
    const given = environment[name]?.trim();
    const value = given || made[name];
    return value ? [{ name, value, given: Boolean(given) }] : [];
  });
  readSettings(valuesOf(secrets));
  return secrets.filter(({ name }) => !existing.includes(name));
}

/**
 * Refuses to deploy over existing data without the keys that it needs. Deleting a Worker deletes its secrets
 * but not its data. A new master key would lock its users out, and without the encryption key new objects
 * would be stored unencrypted. `available` names the secrets that the Worker will have, not counting those
 * that this deploy would generate.
 */
export function requireKeys(needed: readonly string[], available: readonly string[]): void {
  const lacking = needed.filter((key) => !available.some((name) => name === key || name === OLD_KEYS[key]));
  if (lacking.length === 0) return;
  throw new VarveError(
    "OperationAborted",
    `Nothing was deployed: the database was in use before, and its data needs ${lacking.join(" and ")}.\n` +
      "Run this again with the earlier value in the environment. If that is lost, give a new one " +
      '("openssl rand -hex 32"): what the earlier one protected then stays unreadable.',
  );
}

/**
 * The Worker's vars that the configuration lacks. They are not kept by default, because then a line such as
 * VARVE_AUTHENTICATION = "none" would stay in force after it was removed from the file.
 */
export function varsToBeDeleted(
  { file, configuration, section }: Deployment,
  bindings: readonly Binding[],
): string[] {
  if (configuration.keep_vars) return [];
  const deleted = bindings
    .filter(({ name, type }) => ["plain_text", "json"].includes(type) && !(name in (section.vars ?? {})))
    .map(({ name }) => name);
  const key = deleted.find((name) => [...KEYS, ...ROOT_CREDENTIALS].includes(name));
  if (key === undefined) return deleted;
  throw new VarveError(
    "OperationAborted",
    `Nothing was deployed: the Worker has ${key} as a plain var, which a deploy would delete. Make it a ` +
      `secret in the dashboard, or set keep_vars = true in ${file}.`,
  );
}
