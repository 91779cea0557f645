// Reading single settings, whether they come from the environment or from a profile.

import type { Credentials } from "../../client/index.ts";
import type { Environment } from "../../local/data-folder.ts";
import { usageError } from "../arguments.ts";
import type { Profile } from "./profiles.ts";

export interface Settings {
  environment: Environment;
  profile: Profile;
  signal: AbortSignal;
}

export function firstOf(...values: (string | undefined)[]): string | undefined {
  return values.map((value) => value?.trim()).find(Boolean);
}

export function isTrue(value: string | undefined): boolean {
  return value?.trim().toLowerCase() === "true";
}

/** Undefined when it is not set. `name` is what the user calls it. */
export function positiveNumber(name: string, text: string | undefined): number | undefined {
  if (text === undefined) return undefined;
  if (/^[1-9]\d{0,8}$/.test(text)) return Number(text);
  throw usageError(`${name} must be a whole number above 0, not "${text}".`);
}

/** `names` are what the user calls the key, its secret and its token. Half a pair is a mistake. */
export function keyPair(
  names: string[],
  read: (name: string) => string | undefined,
): Credentials | undefined {
  const [accessKeyId, secretAccessKey, ...tokens] = names.map((name) => firstOf(read(name)));
  if (!accessKeyId && !secretAccessKey) return undefined;
  if (!accessKeyId || !secretAccessKey) throw usageError(`${names[0]} and ${names[1]} must be set together.`);
  if (/[^\x21-\x7e]/.test(accessKeyId))
    throw usageError(`${names[0]} holds a space or a character outside ASCII.`);
  const sessionToken = firstOf(...tokens);
  // `Headers` would refuse it with a message that quotes it.
  if (/[\r\n]/.test(sessionToken ?? "")) throw usageError(`${names[2]} holds a line break.`);
  return { accessKeyId, secretAccessKey, sessionToken };
}

/** The endpoint that is set for S3 alone, or else for every service. */
export function profileEndpoint(profile: Profile): string | undefined {
  return firstOf(profile.get("s3.endpoint_url"), profile.get("endpoint_url"));
}
