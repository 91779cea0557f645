// Encryption keys. There is no option that takes one, since other users of a machine can see options.

import type { Environment } from "../../local/data-folder.ts";
import { readTextFile } from "../../local/files.ts";
import { readSettings } from "../../shared/settings.ts";
import { usageError } from "../arguments.ts";

const KEY = /(?<![0-9a-z])[0-9a-f]{64}(?![0-9a-z])/g;

/** Each blob names its key, so a file may have any layout, and other secrets in it do no harm. */
async function keysIn(file: string): Promise<string[]> {
  if (/^[0-9a-f]{64}$/i.test(file))
    throw usageError("--key-file takes the name of a file, not the key itself.");
  const text = await readTextFile(file);
  if (text === null) throw usageError(`There is no key file ${file}.`);
  const keys = text.toLowerCase().match(KEY);
  if (!keys) throw usageError(`${file} holds no key. A key is 64 hex digits.`);
  return keys;
}

export async function gatherKeys(environment: Environment, files: string[]): Promise<string[]> {
  const { VARVE_ENCRYPTION_KEY, VARVE_OLD_ENCRYPTION_KEYS } = environment;
  const { encryptionKey, oldEncryptionKeys } = readSettings({
    VARVE_AUTHENTICATION: "none",
    VARVE_ENCRYPTION_KEY,
    VARVE_OLD_ENCRYPTION_KEYS,
  });
  const fromFiles = await Promise.all(files.map(keysIn));
  return [...(encryptionKey ? [encryptionKey] : []), ...oldEncryptionKeys, ...fromFiles.flat()];
}
