// AWS's shared credentials and config files.

import { readFile } from "node:fs/promises";
import { homedir } from "node:os";
import { fromByteString } from "../../client/encoding.ts";
import type { Environment } from "../../local/data-folder.ts";
import { readTextFile } from "../../local/files.ts";
import { hasCode } from "../../shared/errors.ts";
import { usageError } from "../arguments.ts";

/** By lower-case name. A setting nested under `s3 =` is named `s3.endpoint_url`. */
export type Profile = Map<string, string>;

/** A value without the quotes around it and the comment after it. */
function bareValue(text: string): string {
  const value = (text.split(/\s[#;]/)[0] ?? "").trim();
  return /^(".*"|'.*')$/.test(value) ? value.slice(1, -1) : value;
}

function parseSections(text: string, file: string): Map<string, Profile> {
  const sections = new Map<string, Profile>();
  let section: Profile | undefined;
  let parent: { name: string; indent: number } | undefined;
  for (const [index, raw] of text.split(/\r\n|\r|\n/).entries()) {
    const line = raw.trim();
    if (line === "" || line.startsWith("#") || line.startsWith(";")) continue;
    if (line.startsWith("[") && line.includes("]")) {
      const title = line
        .slice(1, line.indexOf("]"))
        .trim()
        .split(/\s+/)
        .map(bareValue)
        .join(" ")
        .replace(/["']/g, "");
      section = sections.get(title) ?? new Map();
      sections.set(title, section);
      parent = undefined;
      continue;
    }
    const separator = line.search(/[=:]/);
    // The line itself is left out of the message: it may hold a secret.
    if (!section || separator < 1)
      throw usageError(`${file}, line ${index + 1}: expected [profile] or name = value.`);
    const name = line.slice(0, separator).trim().toLowerCase();
    const written = line.slice(separator + 1);
    // Quotes and `#` in a command line belong to the command.
    const value = name === "credential_process" ? written.trim() : bareValue(written);
    const indent = raw.search(/\S/);
    if (parent && indent <= parent.indent) parent = undefined;
    section.set(parent ? `${parent.name}.${name}` : name, value);
    if (value === "") parent ??= { name, indent };
  }
  return sections;
}

export function expandHome(file: string, environment: Environment): string {
  return file.replace(/^~(?=[/\\])/, () => environment.HOME ?? homedir());
}

export function profileFiles(environment: Environment): { config: string; credentials: string } {
  return {
    config: expandHome(environment.AWS_CONFIG_FILE || "~/.aws/config", environment),
    credentials: expandHome(environment.AWS_SHARED_CREDENTIALS_FILE || "~/.aws/credentials", environment),
  };
}

async function readSections(file: string): Promise<Map<string, Profile>> {
  const text = await readTextFile(file).catch(async (error: unknown) => {
    // The file is not valid UTF-8, perhaps for a comment in a legacy code page. Decode it line by line
    // instead.
    if (!hasCode(error, "InvalidArgument")) throw error;
    return (await readFile(file, "latin1")).replace(/^\xef\xbb\xbf/, "").replace(/[^\r\n]+/g, fromByteString);
  });
  return parseSections(text ?? "", file);
}

/** Null if neither file has it. The credentials file wins over the config file. */
export async function readProfile(environment: Environment, name: string): Promise<Profile | null> {
  const files = profileFiles(environment);
  const [config, credentials] = [await readSections(files.config), await readSections(files.credentials)];
  const parts = [config, credentials].flatMap((file) =>
    [name, `profile ${name}`].flatMap((title) => file.get(title) ?? []),
  );
  if (parts.length === 0) return null;
  const profile: Profile = new Map(parts.flatMap((part) => [...part]));
  return new Map([...profile, ...(config.get(`services ${profile.get("services")}`) ?? [])]);
}

export async function namedProfile(environment: Environment, name: string): Promise<Profile> {
  const profile = await readProfile(environment, name);
  if (!profile) throw usageError(`There is no AWS profile named "${name}".`);
  return profile;
}
