import { expect, onTestFinished, test, vi } from "vitest";
import { VarveError } from "../../src/shared/errors.ts";
import { guard, sql } from "../../src/worker/core/database.ts";
import { memoryDeployment } from "../support/memory/deployment.ts";

const INSERT = sql`INSERT INTO state (name, value) VALUES ('test', '1')`;

/** The first batch fails with `message`, after taking effect if `lands`. */
async function failingOnce(message: string, lands = false) {
  const deployment = await memoryDeployment();
  const { wire } = deployment;
  const { call } = wire;
  wire.call = async (_, effect) => {
    wire.call = call;
    if (lands) effect();
    throw new Error(`D1_ERROR: ${message}`);
  };
  return deployment.runtime.db;
}

test.each([
  "Network connection lost.",
  "D1 DB reset because its code was updated.",
  "Cannot resolve D1 DB due to transient issue on remote node.",
  "Can't read from request stream because client disconnected.",
  "Replica disconnected from primary.",
  "internal error; reference = 0c1kq7d2m5e8",
  "Internal error in Durable Object storage write caused object to be reset.",
  "Internal error in D1 DB storage caused object to be reset.",
  "Internal error while starting up D1 DB storage caused object to be reset.",
])("a commit lands once, and gives its result, after: %s", async (message) => {
  for (const lands of [false, true]) {
    const db = await failingOnce(message, lands);
    expect(await db.commit([INSERT], sql`'7'`)).toBe(7);
  }
});

test.each([
  "D1 DB is overloaded. Too many requests queued.",
  "D1 DB's isolate exceeded its memory limit and was reset.",
  "D1 DB exceeded its CPU time limit and was reset.",
  "D1 DB storage operation exceeded timeout which caused object to be reset.",
])("a batch is not sent again after: %s", async (message) => {
  const db = await failingOnce(message);
  await expect(db.write([INSERT])).rejects.toMatchObject({ code: "ServiceUnavailable" });
});

test("a refusal is passed on only if no earlier attempt can still land", async () => {
  const db = await failingOnce("Network connection lost.");
  const steps = [guard(sql`false`, () => new VarveError("PreconditionFailed", "No.")), INSERT];
  await expect(db.commit(steps)).rejects.toMatchObject({ code: "ServiceUnavailable" });
  await expect(db.commit(steps)).rejects.toMatchObject({ code: "PreconditionFailed" });
});

test("a full database is named as the cause", async () => {
  const db = await failingOnce("Exceeded maximum DB size");
  await expect(db.commit([INSERT])).rejects.toThrow("The index is full");
});

test("a broken constraint is logged with its cause, and the client is not told to try again", async () => {
  const logged = vi.spyOn(console, "error").mockImplementation(() => undefined);
  onTestFinished(() => logged.mockRestore());
  const { db } = (await memoryDeployment()).runtime;
  const before = db.calls;
  await expect(db.commit([INSERT, INSERT])).rejects.toMatchObject({
    code: "InternalError",
    message: expect.not.stringContaining("try again"),
  });
  expect(db.calls - before).toBe(1);
  expect(logged.mock.calls).toEqual([[expect.stringContaining("UNIQUE constraint failed: state.name")]]);
});

test("a conditional write says whether it ran, and passes on the refusal of a guard among its steps", async () => {
  const { db } = (await memoryDeployment()).runtime;
  const isAbsent = sql`NOT EXISTS (SELECT 1 FROM state WHERE name = 'test')`;
  const refusing = guard(sql`false`, () => new VarveError("OperationAborted", "No."));
  await expect(db.writeIf(isAbsent, [INSERT, refusing])).rejects.toThrow("No.");
  expect(await db.writeIf(isAbsent, [INSERT])).toBe(true);
  expect(await db.writeIf(isAbsent, [INSERT])).toBe(false);
});
