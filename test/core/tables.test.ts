import { expect, test } from "vitest";
import { migrate } from "../../src/worker/core/migrations.ts";
import { columnsOf, DERIVED_TABLES, LOCAL_TABLES, SAVED_TABLES } from "../../src/worker/core/tables.ts";
import { memoryDeployment } from "../support/memory/deployment.ts";

const { d1, runtime } = await memoryDeployment();

function names(query: string, ...values: string[]) {
  return d1.all<{ name: string }>(query, ...values).map(({ name }) => name);
}

test("every table is saved, derived or local", () => {
  const declared = [...SAVED_TABLES.map(({ name }) => name), ...DERIVED_TABLES, ...LOCAL_TABLES];
  const tables = names("SELECT name FROM sqlite_master WHERE type = 'table' AND name NOT GLOB 'sqlite_*'");
  expect(tables.sort(), "Name the table in src/worker/core/tables.ts").toEqual(declared.sort());
});

test.each(SAVED_TABLES)("every column of $name is saved or derived, and its parents come first", (table) => {
  const declared = [...columnsOf(table), ...(table.derived ?? [])];
  const columns = names("SELECT name FROM pragma_table_xinfo(?)", table.name);
  expect(columns.sort(), "Name the column in src/worker/core/tables.ts").toEqual(declared.sort());
  expect(table.key.length).toBeLessThanOrEqual(3);
  const earlier = SAVED_TABLES.slice(0, SAVED_TABLES.indexOf(table)).map(({ name }) => name);
  expect(earlier).toEqual(expect.arrayContaining(Object.values(table.parents ?? {})));
});

test("a row whose key changes is logged as gone and as new", () => {
  d1.all("UPDATE buckets SET id = 9, created_at = 1");
  expect(d1.all("SELECT op, row ->> 'id' AS id FROM changes WHERE seq > 1")).toEqual([
    { op: "delete", id: 1 },
    { op: "insert", id: 9 },
  ]);
});

test("triggers that differ from the declaration are made anew, and sound ones cost no call", async () => {
  const triggers = () => d1.all("SELECT name, sql FROM sqlite_master WHERE type = 'trigger' ORDER BY name");
  const before = triggers();
  d1.all("DROP TRIGGER journal_users_insert");
  d1.all("CREATE TRIGGER journal_obsolete AFTER INSERT ON users BEGIN SELECT 1; END");
  await migrate(runtime.db);
  expect(triggers()).toEqual(before);
  const { calls } = runtime.db;
  await migrate(runtime.db);
  expect(runtime.db.calls).toBe(calls + 1);
});
