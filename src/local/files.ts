import { readFile } from "node:fs/promises";
import { parseEnv } from "node:util";
import { decodeText } from "../shared/text.ts";

/** Whether a call into the operating system failed with one of these codes, such as ENOENT. */
export function failedWith(error: unknown, ...codes: string[]): boolean {
  return error instanceof Error && "code" in error && codes.includes(String(error.code));
}

export async function unlessMissing<T>(operation: Promise<T>): Promise<T | null> {
  try {
    return await operation;
  } catch (error) {
    if (failedWith(error, "ENOENT", "ENOTDIR")) return null;
    throw error;
  }
}

/** A text file as people save it, or null if there is none. */
export async function readTextFile(file: string): Promise<string | null> {
  const bytes = await unlessMissing(readFile(file));
  return bytes && decodeText(bytes, file);
}

/** The `NAME=value` lines of a file, or none if there is no file. */
export async function readEnvFile(file: string): Promise<Record<string, string | undefined>> {
  // Node's parser would join lines that end in a bare CR.
  return parseEnv(((await readTextFile(file)) ?? "").replace(/\r\n?/g, "\n"));
}
