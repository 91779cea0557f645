import { execFile } from "node:child_process";
import { mkdtempSync, readdirSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import path from "node:path";
import { promisify } from "node:util";
import { expect, onTestFinished, test } from "vitest";
import { OFFLINE_ENVIRONMENT, wranglerProgram } from "../../src/local/build.ts";
import { MIGRATIONS, migrate } from "../../src/worker/core/migrations.ts";
import { memoryDeployment } from "../support/memory/deployment.ts";
import { startServer, useServer } from "../support/server.ts";

const server = useServer();

test("concurrent first requests apply each migration once, under the names that wrangler uses", async () => {
  const answers = await Promise.all(Array.from({ length: 12 }, () => fetch(`${server.url}/_/health`)));
  expect(answers.map((answer) => answer.status)).toEqual(Array(12).fill(200));
  const ledger = await server.sql("SELECT name FROM d1_migrations ORDER BY id");
  expect(ledger.map((row) => row.name)).toEqual(readdirSync("migrations").sort());
});

test("the Worker and `wrangler d1 migrations apply` make the same schema, whichever runs first", async () => {
  const state = mkdtempSync(path.join(tmpdir(), "varve-migrations-"));
  onTestFinished(() => rmSync(state, { recursive: true, force: true }));
  const applyWithWrangler = async (folder: string) => {
    const words = ["d1", "migrations", "apply", "DB", "--local", "--persist-to", path.join(state, folder)];
    const env = { ...process.env, ...OFFLINE_ENVIRONMENT };
    return (await promisify(execFile)(process.execPath, [wranglerProgram(), ...words], { env })).stdout;
  };
  const schemaAfterARequest = async (folder: string) => {
    const started = await startServer({ dataDirectory: path.join(state, folder, "v3") });
    await started.newBucket();
    const schema = await started.sql(
      "SELECT type, name FROM sqlite_master WHERE name NOT LIKE '%cf_%' ORDER BY name",
    );
    await started.stop();
    return schema;
  };

  const byWorker = await schemaAfterARequest("worker-first");
  expect(await applyWithWrangler("worker-first")).toContain("No migrations to apply");
  expect(await applyWithWrangler("wrangler-first")).toContain("0001_store.sql");
  expect(await schemaAfterARequest("wrangler-first")).toEqual(byWorker);
});

test("an index from a later release is refused, unless its migrations say that they are compatible", async () => {
  const { runtime, d1 } = await memoryDeployment();
  d1.all("INSERT INTO d1_migrations (name) VALUES ('9998_index.compatible.sql')");
  await migrate(runtime.db);
  d1.all("INSERT INTO d1_migrations (name) VALUES ('9999_shards.sql')");
  await expect(migrate(runtime.db)).rejects.toMatchObject({
    code: "InvalidConfiguration",
    message: expect.stringContaining("9999_shards.sql"),
  });
});

test("a migration that fails names its statement, changes nothing, and runs once the cause is gone", async () => {
  const started = await startServer();
  onTestFinished(() => started.stop());
  await started.sql("CREATE TABLE garbage (of_someone_else)");
  const { status, body } = await started.call("GET", "/stats");
  expect(status).toBe(503);
  expect(body.error.message).toMatch(
    /^The migration 0001_store.sql failed at statement \d+, "CREATE TABLE garbage \(.*already exists/,
  );
  expect(await started.sql("SELECT name FROM sqlite_master WHERE name = 'buckets'")).toEqual([]);
  await started.sql("DROP TABLE garbage");
  await started.newBucket();
});

const files = Object.entries(MIGRATIONS);
const LAST_FREE_LAYOUT = "0005_upkeep.sql";

// D1's own splitter, which only `--remote` meets, cuts a trigger short at any of these.
test.each(files.filter(([name]) => name <= LAST_FREE_LAYOUT))(
  "%s has no CR, CASE, or BEGIN and END out of place",
  (_, script) => {
    const code = script.replace(/--.*/g, "").replace(/^(BEGIN|END;)$/gm, "");
    expect(code).not.toMatch(/\r|\b(begin|end|case)\b/i);
  },
);

// A migration is one batch, which D1 ends after 30 s. An index over a full database takes a good part of that.
test("no later migration builds more than one index over versions or contents", () => {
  for (const [name, script] of files.filter(([name]) => name > LAST_FREE_LAYOUT)) {
    const indexes = script.match(/^CREATE (UNIQUE )?INDEX .* ON (versions|contents) /gm) ?? [];
    expect(indexes.length, name).toBeLessThan(2);
  }
});

/** The lines that are not one whole statement, or hold what that splitter is known to trip on. */
function unsuitedLines(script: string) {
  const suits = (line: string) => {
    const trigger = /^(CREATE TRIGGER .*) BEGIN (.*); END;$/.exec(line);
    const whole = trigger ? `${trigger[1]} ${trigger[2]?.replaceAll(";", "")};` : line;
    return /^[A-Z][^;]*;$/.test(whole) && !/--|\/\*|\r|\b(begin|end|case)\b/i.test(whole);
  };
  return script.split("\n").filter((line) => line !== "" && !suits(line));
}

test("later migrations have one statement a line and no comments", () => {
  const trigger = "CREATE TRIGGER t AFTER INSERT ON a BEGIN DELETE FROM b; DELETE FROM c; END;";
  expect(unsuitedLines(`DROP TABLE a;\n\n${trigger}\n`)).toEqual([]);
  for (const script of [
    "-- why",
    "DROP TABLE a; DROP TABLE b;",
    "DROP TABLE /* why */ a;",
    "DROP TABLE a;\r\n",
    trigger.replace(" BEGIN", "\nBEGIN"),
    trigger.replace("END", "end"),
    trigger.replace("DELETE FROM b", "SELECT CASE WHEN 1 THEN 2 END"),
  ]) {
    expect(unsuitedLines(script), script).not.toEqual([]);
  }
  for (const [name, script] of files.filter(([name]) => name > LAST_FREE_LAYOUT)) {
    expect(unsuitedLines(script), name).toEqual([]);
  }
});
