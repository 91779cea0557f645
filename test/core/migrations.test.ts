import { readdirSync } from "node:fs";
import { expect, test } from "vitest";
import { useServer } from "../support/server.ts";

const server = useServer();

test("concurrent first requests apply each migration once, under the names that wrangler uses", async () => {
  const answers = await Promise.all(Array.from({ length: 12 }, () => fetch(`${server.url}/_/health`)));
  expect(answers.map((answer) => answer.status)).toEqual(Array(12).fill(200));
  const ledger = await server.sql("SELECT name FROM d1_migrations ORDER BY id");
  expect(ledger.map((row) => row.name)).toEqual(readdirSync("migrations").sort());
});
