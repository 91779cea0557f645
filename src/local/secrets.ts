// The secrets that a new server needs, local or deployed.

import { randomBytes } from "node:crypto";

export type SecretName =
  "VARVE_ACCESS_KEY_ID" | "VARVE_SECRET_ACCESS_KEY" | "VARVE_MASTER_KEY" | "VARVE_BOOTSTRAP_PASSWORD";

/** Hex throughout, so that no shell, URL or option parser takes a character for something else. */
function hex(bytes: number): string {
  return randomBytes(bytes).toString("hex");
}

export function newKey(): string {
  return hex(32);
}

export function newSecrets(): Record<SecretName, string> {
  return {
    VARVE_ACCESS_KEY_ID: `VARVE${hex(8).toUpperCase()}`,
    VARVE_SECRET_ACCESS_KEY: hex(20),
    VARVE_MASTER_KEY: newKey(),
    VARVE_BOOTSTRAP_PASSWORD: hex(12),
  };
}

/**
 * The new secrets that a server with `existing` may be given. The password is left out if the server has its
 * keys already: its owner has then removed the password on purpose, to turn off that way of signing in.
 */
export function secretsToMake(existing: readonly string[]): Record<string, string> {
  const { VARVE_BOOTSTRAP_PASSWORD, ...keys } = newSecrets();
  const hasRoot = existing.includes("VARVE_ACCESS_KEY_ID") || existing.includes("VARVE_SECRET_ACCESS_KEY");
  return hasRoot && existing.includes("VARVE_MASTER_KEY") ? keys : { ...keys, VARVE_BOOTSTRAP_PASSWORD };
}
