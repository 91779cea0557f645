// Compares the index's schema with the migrations. Triggers keep the counters and list garbage. If a tool has
// dropped or truncated one, nothing fails and the index slowly goes wrong, so `varve doctor` checks for it.

import type { SchemaCheck } from "../../contract/diagnosis.ts";
import { combine, mapQuery, type Query, rows, sql } from "../core/database.ts";
import { MIGRATIONS, splitStatements } from "../core/migrations.ts";

const DEFINITION = /^(CREATE|DROP) (?:UNIQUE )?(TABLE|INDEX|VIEW|TRIGGER) (?:IF (?:NOT )?EXISTS )?(\w+)/;
const OWNER = /^CREATE (?:UNIQUE )?(?:INDEX|TRIGGER) .*?\bON (\w+)/s;

interface SchemaObject {
  type: string;
  name: string;
  sql: string | null;
}

/** A trigger's text after its name, without the comments, spacing and quotes that tools may change. */
function comparableText(statement: string): string {
  return statement.replace(DEFINITION, "").replace(/--.*|[\s;"]/g, "");
}

/** The CREATE statement of each object that exists after the migrations, keyed like `trigger user_deleted`. */
export function expectedObjects(migrations: string[]): Map<string, string> {
  const expected = new Map<string, string>();
  for (const { text } of migrations.flatMap(splitStatements)) {
    const [, verb, type, name] = DEFINITION.exec(text) ?? [];
    if (verb === "CREATE") expected.set(`${type?.toLowerCase()} ${name}`, text);
    if (verb !== "DROP") continue;
    expected.delete(`${type?.toLowerCase()} ${name}`);
    // A table takes its indexes and triggers with it.
    for (const [object, definition] of type === "TABLE" ? expected : [])
      if (OWNER.exec(definition)?.[1] === name) expected.delete(object);
  }
  return expected;
}

const INSTALLED_SCHEMA = combine({
  applied: rows<{ name: string }>(sql`SELECT name FROM d1_migrations ORDER BY name`),
  objects: rows<SchemaObject>(sql`SELECT type, name, sql FROM sqlite_master`),
});

export const SCHEMA_CHECK: Query<SchemaCheck> = mapQuery(INSTALLED_SCHEMA, ({ applied, objects }) => {
  const migrations = applied.map(({ name }) => name);
  const found = new Map(objects.map((object) => [`${object.type} ${object.name}`, object.sql ?? ""]));
  const expected = [...expectedObjects(Object.values(MIGRATIONS))];
  const differs = ([object, text]: [string, string]): boolean =>
    object.startsWith("trigger ") && comparableText(found.get(object) ?? text) !== comparableText(text);
  return {
    migrations,
    missing: [
      ...Object.keys(MIGRATIONS).filter((name) => !migrations.includes(name)),
      ...expected.map(([object]) => object).filter((object) => !found.has(object)),
    ],
    altered: expected.filter(differs).map(([object]) => object),
  };
});
