// Readers for the JSON shapes that policies are built from. `place` is the path that an error names, such as
// `Statement[0].Action`.

import { malformed } from "./malformed.ts";

/**
 * An object's fields. With `known`, names match in any letter case and take its spelling, and others are refused.
 */
export function fieldsOf(place: string, value: unknown, known?: string[]): Map<string, unknown> {
  if (typeof value !== "object" || value === null || Array.isArray(value)) {
    throw malformed(place, "must be a JSON object");
  }
  const fields = new Map<string, unknown>();
  for (const [written, field] of Object.entries(value)) {
    const name = known ? known.find((name) => name.toLowerCase() === written.trim().toLowerCase()) : written;
    if (name === undefined) throw malformed(place, `has "${written}", but takes only ${known?.join(", ")}`);
    if (fields.has(name)) throw malformed(place, `has ${name} twice`);
    fields.set(name, field);
  }
  return fields;
}

/** One text, or a list of at least one. With `anyScalar`, numbers and booleans are taken as texts too. */
export function textsOf(place: string, value: unknown, { anyScalar = false } = {}): string[] {
  const types = anyScalar ? ["string", "number", "boolean"] : ["string"];
  const values = [value].flat();
  if (values.length > 0 && values.every((item) => types.includes(typeof item))) return values.map(String);
  throw malformed(place, "must be a text or a list of texts, and not empty");
}

/** The element `name` or its Not- form: a statement has exactly one of them. */
export function oneOf(
  place: string,
  fields: Map<string, unknown>,
  name: string,
): { place: string; value: unknown; negated: boolean } {
  const negated = fields.has(`Not${name}`);
  if (negated === fields.has(name)) throw malformed(place, `needs either ${name} or Not${name}`);
  const field = negated ? `Not${name}` : name;
  return { place: `${place}.${field}`, value: fields.get(field), negated };
}

/**
 * Finds a name that stands twice in one object. `JSON.parse` keeps only the last, and could silently drop a Deny.
 */
export function findRepeatedName(validJson: string): string | undefined {
  const objects: Set<string>[] = [];
  for (const [token, text, colon] of validJson.matchAll(/("(?:[^"\\]|\\.)*")(\s*:)?|[{}]/g)) {
    if (token === "{") objects.push(new Set());
    else if (token === "}") objects.pop();
    else if (text && colon) {
      const name: string = JSON.parse(text);
      if (objects.at(-1)?.has(name)) return text;
      objects.at(-1)?.add(name);
    }
  }
  return undefined;
}
