// Taking a deployment in memory through a loss of its index, and telling whether it came back exactly.

import { beforeEach, expect, onTestFinished, vi } from "vitest";
import type { RecoveryRequest } from "../../../src/contract/maintenance.ts";
import { Database } from "../../../src/worker/core/database.ts";
import { columnsOf, GARBAGE, SAVED_TABLES } from "../../../src/worker/core/tables.ts";
import { runMaintenance } from "../../../src/worker/jobs/maintenance/round.ts";
import { beginSnapshot, takeSnapshots } from "../../../src/worker/jobs/maintenance/snapshot.ts";
import { checkIndex } from "../../../src/worker/jobs/maintenance/trust.ts";
import { runPackJob } from "../../../src/worker/jobs/packer/index.ts";
import { recover } from "../../../src/worker/jobs/recovery/index.ts";
import { RECOVERY } from "../../../src/worker/jobs/recovery/state.ts";
import { shipJournal } from "../../../src/worker/store/journal/ship.ts";
import { get } from "../../simulation/client.ts";
import { MemoryD1, type Transaction } from "./d1.ts";
import { BUCKET, connect, type Deployment } from "./deployment.ts";
import { MemoryR2 } from "./r2.ts";

/** Silences the log, and moves the clock at each look, so that no two things happen at once. */
export function useQuietClock() {
  let now = 0;
  beforeEach(() => {
    now = Math.max(now, Date.now());
    const spies = [
      vi.spyOn(Date, "now").mockImplementation(() => now++),
      ...(["log", "error"] as const).map((name) => vi.spyOn(console, name).mockImplementation(() => {})),
    ];
    onTestFinished(() => {
      for (const spy of spies) spy.mockRestore();
    });
  });
  return (milliseconds: number) => {
    now += milliseconds;
  };
}

export function at(key: string, bucket = BUCKET) {
  return { bucket, key };
}

export async function textOf({ runtime }: Deployment, key: string, bucket = BUCKET) {
  const bytes = await get(runtime, { bucket, key });
  return bytes && Buffer.from(bytes).toString();
}

/** The runtime of a new invocation. */
export function invocation({ runtime, d1, wire }: Deployment) {
  const binding: object = d1.binding(wire);
  return { ...runtime, db: new Database(binding as D1Database) };
}

export function ship({ runtime }: Deployment) {
  return shipJournal(runtime);
}

export async function packAll({ runtime, d1 }: Deployment) {
  for (const { id } of d1.all<{ id: string }>("SELECT content_id AS id FROM jobs"))
    await runPackJob(runtime, id);
}

export async function maintain(deployment: Deployment) {
  const report = await runMaintenance(invocation(deployment));
  expect(report.steps.filter(({ outcome }) => outcome === "failed")).toEqual([]);
  return report;
}

export async function snapshot({ runtime }: Deployment) {
  const verdict = await checkIndex(runtime);
  if ("halted" in verdict) throw new Error(verdict.halted);
  await beginSnapshot(runtime, verdict.trusted);
  while ((await takeSnapshots(runtime, verdict.trusted)).backlog);
}

/** A moment that the index can be rolled back to. */
export function bookmark({ d1 }: Deployment) {
  return [...d1.history];
}

/** The deployment with its index rolled back, or lost. It has a copy of R2, so that the original can go on. */
export function rolledBack({ r2, variables }: Deployment, history: Transaction[] = [], changes = {}) {
  const copy = Object.assign(new MemoryR2(r2.objects), { shortListings: r2.shortListings });
  return connect(copy, new MemoryD1(history), { ...variables, ...changes });
}

/** Repeats the request until the recovery is done, and gives its findings. */
export async function recoverFully(deployment: Deployment, request: RecoveryRequest = {}) {
  const phase = async () => (await deployment.runtime.db.read(RECOVERY.query))?.phase;
  await recover(invocation(deployment), request);
  expect(await phase(), "Nothing called for a recovery").toBeDefined();
  while ((await phase()) !== "done") await recover(invocation(deployment));
  return deployment.d1.all<{ kind: string; key: string | null; detail: string }>(
    "SELECT kind, key, detail FROM findings ORDER BY id",
  );
}

/** Every saved row, with the counters. */
export function dump({ d1 }: Deployment) {
  const tables = SAVED_TABLES.filter((table) => table !== GARBAGE).map((table) => {
    const columns = columnsOf(table).map((column) => `"${column}"`);
    return [table.name, d1.all(`SELECT ${columns} FROM ${table.name} ORDER BY ${columns}`)];
  });
  return { ...Object.fromEntries(tables), usage: d1.all("SELECT * FROM usage ORDER BY bucket_id") };
}

/** Recovers from a loss or a rollback, and insists on the index as it is now, without any finding. */
export async function expectExactRecovery(original: Deployment, history: Transaction[] = []) {
  await ship(original);
  const recovered = await rolledBack(original, history);
  expect(await recoverFully(recovered, { force: history.length > 0 })).toEqual([]);
  expect(dump(recovered)).toEqual(dump(original));
  return recovered;
}

/** Runs `meanwhile` once, before the first batch at which `isTime` holds. */
export function interrupt({ wire }: Deployment, isTime: () => boolean, meanwhile: () => Promise<unknown>) {
  const { call } = wire;
  const done = vi.fn(meanwhile);
  wire.call = async (service, effect) => {
    if (isTime()) {
      wire.call = call;
      await done();
    }
    return call(service, effect);
  };
  return done;
}

export function damage({ r2 }: Deployment, key: string | undefined) {
  const stored = r2.objects.get(key ?? "");
  if (!key || !stored) throw new Error(`R2 has no ${key}`);
  r2.objects.set(key, { ...stored, bytes: stored.bytes.with(-1, (stored.bytes.at(-1) ?? 0) ^ 1) });
}
