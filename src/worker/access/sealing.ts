// Seals (encrypts) the secrets that Varve must read again, with AES-256-GCM under the master key, as
// `v1.<key id>.<nonce>.<ciphertext and tag>`. `boundTo` names the secret's owner and is authenticated with it, so a
// secret that is copied into another row cannot be opened.

import { createCipheriv, createDecipheriv, createHmac } from "node:crypto";
import { VarveError } from "../../shared/errors.ts";
import type { Settings } from "../../shared/settings.ts";
import { concatBytes, fromBase64, fromHex, fromUtf8, toBase64Url, toHex, utf8 } from "../core/bytes.ts";
import { randomBytes } from "../core/ids.ts";

export type MasterKeys = Pick<Settings, "masterKey" | "oldMasterKeys">;

export interface SealedSecret {
  boundTo: string;
  sealed: string;
}

const NONCE_BYTES = 12;
const TAG_BYTES = 16;

function derive(masterKey: string, purpose: "id" | "seal"): Uint8Array {
  return createHmac("sha256", fromHex(masterKey)).update(`varve master key: ${purpose}`).digest();
}

/** An id for a master key, which reveals nothing about the key. */
export function masterKeyId(masterKey: string): string {
  return toHex(derive(masterKey, "id").subarray(0, 4));
}

/** The id of the master key that a secret is sealed with. */
export function sealedWith(sealed: string): string {
  return sealed.split(".")[1] ?? "";
}

export function requireMasterKey({ masterKey }: MasterKeys): string {
  if (masterKey !== null) return masterKey;
  throw new VarveError(
    "InvalidConfiguration",
    "VARVE_MASTER_KEY is not set, and secrets cannot be stored without it. Make one with " +
      "`openssl rand -hex 32` and set it with `wrangler secret put VARVE_MASTER_KEY`.",
  );
}

export function sealSecret(keys: MasterKeys, secret: string, boundTo: string): string {
  const masterKey = requireMasterKey(keys);
  const nonce = randomBytes(NONCE_BYTES);
  const cipher = createCipheriv("aes-256-gcm", derive(masterKey, "seal"), nonce).setAAD(utf8(boundTo));
  const body = concatBytes([cipher.update(utf8(secret)), cipher.final(), cipher.getAuthTag()]);
  return ["v1", masterKeyId(masterKey), toBase64Url(nonce), toBase64Url(body)].join(".");
}

export function openSecret(keys: MasterKeys, sealed: string, boundTo: string): string {
  const [, keyId, nonce = "", text = ""] = sealed.split(".");
  const masterKey = [keys.masterKey, ...keys.oldMasterKeys].find((key) => key && masterKeyId(key) === keyId);
  if (!masterKey) {
    const problem = keys.masterKey ? "has changed:" : "is not set, but";
    throw new VarveError(
      "InvalidConfiguration",
      `VARVE_MASTER_KEY ${problem} the secret of ${boundTo} was sealed with master key ${keyId}. ` +
        "Set that key again, or add it to VARVE_OLD_MASTER_KEYS.",
    );
  }
  try {
    const body = fromBase64(text);
    const decipher = createDecipheriv("aes-256-gcm", derive(masterKey, "seal"), fromBase64(nonce), {
      authTagLength: TAG_BYTES,
    });
    decipher.setAAD(utf8(boundTo)).setAuthTag(body.subarray(-TAG_BYTES));
    return fromUtf8(concatBytes([decipher.update(body.subarray(0, -TAG_BYTES)), decipher.final()]));
  } catch (cause) {
    throw new VarveError("DataDamaged", `The stored secret of ${boundTo} is damaged. Replace it.`, { cause });
  }
}

/** The same secret under the current master key. */
export function resealed(keys: MasterKeys, { sealed, boundTo }: SealedSecret): string {
  return sealSecret(keys, openSecret(keys, sealed, boundTo), boundTo);
}
