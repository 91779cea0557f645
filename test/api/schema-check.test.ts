import { DatabaseSync } from "node:sqlite";
import { expect, test } from "vitest";
import { expectedObjects } from "../../src/worker/api/schema-check.ts";
import { MIGRATIONS } from "../../src/worker/core/migrations.ts";

test.each([
  "",
  "DROP TABLE access_keys;\nDROP TABLE IF EXISTS providers;\n",
  "CREATE INDEX by_text ON access_keys (description);\nDROP INDEX by_text;\nALTER TABLE access_keys DROP COLUMN description;\n",
])("the doctor expects what SQLite holds after the migrations and %j", (later) => {
  const migrations = [...Object.values(MIGRATIONS), later];
  const database = new DatabaseSync(":memory:");
  for (const script of migrations) database.exec(script);
  const held = database
    .prepare("SELECT type || ' ' || name AS object FROM sqlite_master WHERE name NOT LIKE 'sqlite_%'")
    .all();
  expect([...expectedObjects(migrations).keys()].sort()).toEqual(held.map(({ object }) => object).sort());
});
