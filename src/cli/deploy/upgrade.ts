// Adds the settings that a release needs to the user's wrangler.toml. To keep the user's values, comments and
// layout, it edits the text rather than write it anew. An edit is accepted only if the result parses to the
// intended settings.

import { isDeepStrictEqual } from "node:util";
import { parse, stringify } from "smol-toml";

type Table = Record<string, unknown>;

interface Change {
  /** Tables, then the key. */
  path: string[];
  value: unknown;
  /** The value is one more entry of a list of tables. */
  isEntry?: boolean;
}

export interface Upgrade {
  text: string;
  /** As lines of TOML. */
  added: string[];
  /** The settings that could not be inserted, and that the user must add by hand. */
  left: string[];
}

function isTable(value: unknown): value is Table {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/**
 * The value for a setting that the user already has. Only the compatibility date and flags are ever changed.
 */
function raised(key: string, needed: unknown, present: unknown): unknown {
  if (key === "compatibility_date" && String(present) < String(needed)) return needed;
  if (key === "compatibility_flags" && Array.isArray(needed) && Array.isArray(present))
    return [...new Set([...present, ...needed])];
  return present;
}

function changesFor(needed: Table, present: Table, tables: string[] = []): Change[] {
  return Object.entries(needed).flatMap(([key, value]): Change[] => {
    const path = [...tables, key];
    const own = present[key];
    if (isTable(value)) return changesFor(value, isTable(own) ? own : {}, path);
    if (Array.isArray(value) && value.every(isTable)) {
      const entries: Table[] = Array.isArray(own) ? own : [];
      return value
        .filter(({ binding }) => !entries.some((entry) => entry.binding === binding))
        .map((entry) => ({ path, value: entry, isEntry: true }));
    }
    const wanted = own === undefined ? value : raised(key, value, own);
    return isDeepStrictEqual(wanted, own) ? [] : [{ path, value: wanted }];
  });
}

function assignment(path: string[], value: unknown): string {
  return stringify({ key: value }).trim().replace("key", path.join("."));
}

function asToml({ path, value, isEntry }: Change): string {
  return isEntry ? `[[${path.join(".")}]]\n${stringify(value).trim()}` : assignment(path, value);
}

/** The text with the change made in each possible place, the most natural first. */
function* candidates(text: string, change: Change): Generator<string> {
  const { path, value } = change;
  const appended = (lines: string): string => `${text.trimEnd()}\n\n${lines}\n`;
  if (change.isEntry) return yield appended(asToml(change));

  const own = assignment(path.slice(-1), value);
  yield text.replace(new RegExp(`^[ \\t]*${path.at(-1)}[ \\t]*=[ \\t]*(\\[[^\\]]*\\]|\\S+)`, "m"), () => own);
  for (let depth = path.length - 1; depth >= 0; depth--) {
    const header = depth === 0 ? "" : `^[ \\t]*\\[ *${path.slice(0, depth).join(" *\\. *")} *\\].*\\n`;
    // The header, and the lines that follow it up to an empty one or the next header.
    const opening = new RegExp(`${header || "^"}([ \\t]*[^\\s[].*\\n)*`, "m");
    yield text.replace(opening, (lines) => `${lines}${assignment(path.slice(depth), value)}\n`);
    if (depth > 0)
      yield appended(`[${path.slice(0, depth).join(".")}]\n${assignment(path.slice(depth), value)}`);
  }
  yield `${asToml(change)}\n${text}`;
}

/** Plain objects, whatever prototype the parser gives its tables. Null if the text is not TOML. */
function contentOf(text: string): Table | null {
  try {
    return JSON.parse(JSON.stringify(parse(text)));
  } catch {
    return null;
  }
}

function withChange(table: Table, change: Change, depth = 0): Table {
  const key = change.path[depth] ?? "";
  const own = table[key];
  if (depth < change.path.length - 1)
    return { ...table, [key]: withChange(isTable(own) ? own : {}, change, depth + 1) };
  return {
    ...table,
    [key]: change.isEntry ? [...(Array.isArray(own) ? own : []), change.value] : change.value,
  };
}

/** `template` is what `varve init` would write today. Both texts must be valid TOML. */
export function upgradeConfiguration(original: string, template: string): Upgrade {
  const upgrade: Upgrade = {
    text: original.replace(/\r\n?/g, "\n").replace(/\n?$/, "\n"),
    added: [],
    left: [],
  };
  for (const change of changesFor(contentOf(template) ?? {}, contentOf(upgrade.text) ?? {})) {
    const intended = withChange(contentOf(upgrade.text) ?? {}, change);
    const text = [...candidates(upgrade.text, change)].find((each) =>
      isDeepStrictEqual(contentOf(each), intended),
    );
    upgrade[text === undefined ? "left" : "added"].push(asToml(change));
    upgrade.text = text ?? upgrade.text;
  }
  return {
    ...upgrade,
    text: original.includes("\r\n") ? upgrade.text.replaceAll("\n", "\r\n") : upgrade.text,
  };
}
