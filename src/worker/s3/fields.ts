// Reads typed values from headers, query parameters and form fields. A bad value throws `InvalidArgument`.

import { invalidArgument } from "./errors.ts";

/** Values by name. Header and form field names are in lower case. */
export type Fields = ReadonlyMap<string, string>;

/** A count or position from the query or a header. Undefined when it is absent or empty. */
export function wholeNumber(fields: Fields, name: string): number | undefined {
  const text = fields.get(name)?.trim();
  if (!text) return undefined;
  if (/^\d{1,15}$/.test(text)) return Number(text);
  throw invalidArgument(name, text, `${name} must be a whole number that is not negative.`);
}

/** One of a few words, in any letter case. Undefined when it is absent or empty. */
export function choice<Word extends string>(
  fields: Fields,
  name: string,
  words: readonly Word[],
): Word | undefined {
  const text = fields.get(name)?.trim().toLowerCase();
  return words.find((word) => word.toLowerCase() === text) ?? exactChoice(fields, name, words);
}

/** As `choice`, but case-sensitive. For values that a policy can test, where another spelling would evade a Deny. */
export function exactChoice<Word extends string>(
  fields: Fields,
  name: string,
  words: readonly Word[],
): Word | undefined {
  const text = fields.get(name);
  if (!text) return undefined;
  const found = words.find((word) => word === text);
  if (found === undefined) throw invalidArgument(name, text, `${name} must be one of ${words.join(", ")}.`);
  return found;
}

/** The items of a header that is a comma-separated list. */
export function listItems(header: string | undefined): string[] {
  return (header ?? "")
    .split(",")
    .map((item) => item.trim())
    .filter((item) => item !== "");
}

export function saysTrue(headers: Fields, name: string): boolean {
  return choice(headers, name, ["true", "false"]) === "true";
}
