// Counts what uploads, downloads and maintenance use, and prices a month of three workloads.

import { setTimeout as sleep } from "node:timers/promises";
import { KiB } from "../../src/worker/core/bytes.ts";
import { type Release, releasesOf } from "../support/corpus.ts";
import { BUCKET, type Deployment, withDeployment } from "../support/deployment.ts";
import { nightlyDumps, noise } from "../support/generated.ts";
import { metered, usageOf } from "../support/meter.ts";
import { type Consumption, dollarsFor, sumOf, WORKERS_PAID_DOLLARS } from "../support/prices.ts";
import { printTable, secondsFor, target } from "../support/report.ts";

interface Workload {
  name: string;
  sample: Release[];
  uploadsPerMonth: number;
  downloadsPerUpload: number;
  /** In a steady state, a month's uploads replace those of this many months ago. */
  monthsKept: number;
}

const ROUNDS_PER_MONTH = (30 * 24 * 60) / 5;
/** A message is written, read and deleted. */
const OPERATIONS_PER_MESSAGE = 3;
/** Rounded up from the measurement in docs/limits.md. */
const INDEX_BYTES_PER_OBJECT = 2000;
/** An allowance for Varve's line of about 300 bytes, and the fields that Cloudflare adds to it. */
const LOG_BYTES_PER_INVOCATION = 1000;

function workloads(): Workload[] {
  const photos = Array.from({ length: 8 }, (_, index) => ({
    version: `album-${index}`,
    fileName: "photo.jpg",
    bytes: () => noise(200 * KiB, `photo ${index}`),
  }));
  return [
    {
      name: "Builds",
      sample: releasesOf("vnu-jar"),
      uploadsPerMonth: 15_000,
      downloadsPerUpload: 5,
      monthsKept: 12,
    },
    {
      name: "Dumps",
      sample: nightlyDumps(14),
      uploadsPerMonth: 30_000,
      downloadsPerUpload: 0.1,
      monthsKept: 12,
    },
    { name: "Photos", sample: photos, uploadsPerMonth: 1_000_000, downloadsPerUpload: 10, monthsKept: 3 },
  ];
}

/** CPU time is taken as the time that passed, which includes the simulators and is thus an upper bound. */
async function consumptionOf(
  varve: Deployment,
  times: number,
  work: () => Promise<unknown>,
): Promise<Consumption> {
  let seconds = 0;
  const reading = await metered(varve, async () => {
    seconds = await secondsFor(work);
  });
  const { calls, r2Writes, kvWrites, rowsRead, rowsWritten, invocations } = reading;
  const use = {
    classA: r2Writes,
    classB: calls.r2 - r2Writes,
    invocations,
    logBytes: LOG_BYTES_PER_INVOCATION * invocations,
    cpuMilliseconds: 1000 * seconds,
    rowsRead,
    rowsWritten,
    kvReads: calls.kv - kvWrites,
    kvWrites,
    queueOperations: OPERATIONS_PER_MESSAGE * calls.queue,
  };
  return sumOf([1 / times, use]);
}

/** Asks D1 itself, since polling the Worker would be counted. */
async function untilPacked(varve: Deployment): Promise<void> {
  const db = await varve.worker.miniflare.getD1Database("DB");
  for (let polls = 0; await db.prepare("SELECT 1 FROM jobs").first(); polls++) {
    if (polls > 30_000) throw new Error("The packer did not finish.");
    await sleep(10);
  }
}

interface Measured {
  size: number;
  storedSize: number;
  upload: Consumption;
  download: Consumption;
  /** Deleting an object, and collecting its blobs. */
  removal: Consumption;
}

function measure({ sample }: Workload): Promise<Measured> {
  return withDeployment("metered", async (varve) => {
    const objects = sample.map(
      ({ version, fileName, bytes }) => [`/${BUCKET}/${version}/${fileName}`, bytes()] as const,
    );
    const forEach = (work: (route: string, body: Buffer) => Promise<unknown>): Promise<Consumption> =>
      consumptionOf(varve, objects.length, async () => {
        for (const [route, body] of objects) await work(route, body);
      });
    const upload = await forEach(async (route, body) => {
      await varve.fetch(route, { method: "PUT", body });
      await untilPacked(varve);
    });
    const { total_size, compressed_size } = await varve.waitForPacker();
    await varve.bytesInR2();
    const download = await forEach(async (route) => (await varve.fetch(route)).arrayBuffer());
    const deletion = await forEach((route) => varve.fetch(route, { method: "DELETE" }));
    const collection = await consumptionOf(varve, objects.length, () =>
      varve.api("POST", "/admin/maintenance"),
    );
    const removal = sumOf([1, deletion], [1, { rowsWritten: collection.rowsWritten }]);
    return {
      size: total_size / objects.length,
      storedSize: compressed_size / objects.length,
      upload,
      download,
      removal,
    };
  });
}

function billRow(workload: Workload, measured: Measured, idleRound: Consumption): string[] {
  const { name, uploadsPerMonth: uploads, downloadsPerUpload, monthsKept } = workload;
  const kept = uploads * monthsKept;
  const downloads = uploads * downloadsPerUpload;
  // An upload stays whole in R2 for its day of grace, and the scrub reads everything once a month.
  const storedBytes = kept * measured.storedSize + (uploads / 30) * measured.size;
  const use = sumOf(
    [uploads, measured.upload],
    [uploads, measured.removal],
    [downloads, measured.download],
    [kept, { ...measured.download, invocations: 0, logBytes: 0 }],
    [ROUNDS_PER_MONTH, idleRound],
    [1, { storedBytes, indexBytes: kept * INDEX_BYTES_PER_OBJECT }],
  );
  const plain = dollarsFor({ storedBytes: kept * measured.size, classA: uploads, classB: downloads });
  const storage = dollarsFor(use, ["storedBytes"]);
  const cpu = dollarsFor(use, ["cpuMilliseconds"]);
  const total = WORKERS_PAID_DOLLARS + dollarsFor(use);
  const dollars = [plain, total, storage, cpu, Math.max(0, total - storage - cpu - WORKERS_PAID_DOLLARS)];
  return [
    name,
    `${((kept * measured.size) / 1e9).toFixed(0)} GB`,
    ...dollars.map((each) => `$${each.toFixed(2)}`),
  ];
}

function useRow(work: string, use: Consumption): string[] {
  const counts = [use.classA, use.classB, use.rowsRead, use.rowsWritten, use.cpuMilliseconds];
  return [work, ...counts.map((count = 0) => count.toFixed(count < 10 ? 1 : 0))];
}

async function printRoundTrips(varve: Deployment): Promise<void> {
  const rows: string[][] = [];
  for (const [method, goal] of [
    ["PUT", 2],
    ["GET", 1],
    ["HEAD", 1],
  ] as const) {
    const response = await varve.fetch(`/${BUCKET}/small`, {
      method,
      body: method === "PUT" ? "small" : null,
    });
    const { sequentialD1Calls } = await usageOf(varve, response);
    rows.push([
      method,
      String(sequentialD1Calls),
      target(`${method} round trips`, String(goal), sequentialD1Calls <= goal),
    ]);
  }
  printTable("Sequential D1 calls for a small object", ["Request", "Calls", "Target"], rows);
}

export async function costs(): Promise<void> {
  const idleRound = await withDeployment("metered", async (varve) => {
    await printRoundTrips(varve);
    await varve.bytesInR2();
    return consumptionOf(varve, 1, () => varve.api("POST", "/admin/maintenance"));
  });
  const uses = [useRow("An idle round of maintenance", idleRound)];
  const bills: string[][] = [];
  for (const workload of workloads()) {
    const measured = await measure(workload);
    uses.push(useRow(`${workload.name}: upload and pack`, measured.upload));
    uses.push(useRow(`${workload.name}: download`, measured.download));
    bills.push(billRow(workload, measured, idleRound));
  }
  printTable(
    "What one operation uses",
    ["Work", "R2 class A", "R2 class B", "D1 rows read", "D1 rows written", "CPU ms, at most"],
    uses,
  );
  printTable(
    "A month's bill",
    ["Workload", "Kept", "Plain R2", "Varve", "of it storage", "of it CPU", "of it operations"],
    bills,
  );
}
