// Large transfers are timed by curl, since Node's own client is slower than the bare Worker. Requests are
// signed beforehand and bodies are checked afterwards, so that the clock sees the server.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { mkdtemp, open, readFile, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import path from "node:path";
import { text } from "node:stream/consumers";
import { MiB } from "../../src/worker/core/bytes.ts";
import { signer } from "./deployment.ts";

/** In memory where that is possible, so that no disk is measured. */
const SCRATCH = existsSync("/dev/shm") ? "/dev/shm" : tmpdir();
const AWS_CLI = { rangeBytes: 8 * MiB, connections: 10 };

export interface Transfer {
  seconds: number;
  firstByteSeconds: number;
}

async function inScratch<T>(work: (directory: string) => Promise<T>): Promise<T> {
  const directory = await mkdtemp(path.join(SCRATCH, "varve-bench-"));
  try {
    return await work(directory);
  } finally {
    await rm(directory, { recursive: true, force: true });
  }
}

async function requestFlags(url: string, init: RequestInit): Promise<string[]> {
  const { headers } = await signer.sign(url, init);
  return [
    ...[...headers].flatMap(([name, value]) => ["--header", `${name}: ${value}`]),
    ...["--fail", "--noproxy", "*", "--write-out", "%{stderr}%{time_starttransfer} %{time_total}\\n", url],
  ];
}

/** `output` is the descriptor of a file for the body. */
async function curl(flags: string[], output: number | "ignore" = "ignore"): Promise<Transfer[]> {
  const child = spawn("curl", ["--no-progress-meter", ...flags], { stdio: ["ignore", output, "pipe"] });
  const [report, [status]] = await Promise.all([
    child.stderr ? text(child.stderr) : "",
    once(child, "close"),
  ]);
  if (status !== 0) throw new Error(`curl failed: ${report}`);
  return report
    .trim()
    .split("\n")
    .map((line) => {
      const [firstByteSeconds = Number.NaN, seconds = Number.NaN] = line.split(" ").map(Number);
      return { seconds, firstByteSeconds };
    });
}

function slowestOf(transfers: Transfer[]): Transfer {
  return {
    seconds: Math.max(...transfers.map(({ seconds }) => seconds)),
    firstByteSeconds: Math.max(...transfers.map(({ firstByteSeconds }) => firstByteSeconds)),
  };
}

async function insistOnBytes(url: string, files: string[], expected: Buffer): Promise<void> {
  const received = Buffer.concat(await Promise.all(files.map((file) => readFile(file))));
  if (!received.equals(expected)) throw new Error(`${url} came back with other bytes.`);
}

/** One GET, which must give exactly `expected`. */
export function download(url: string, expected: Buffer): Promise<Transfer> {
  return inScratch(async (directory) => {
    const file = path.join(directory, "body");
    // Overwriting a file is much faster than growing one.
    await writeFile(file, Buffer.alloc(expected.length));
    const output = await open(file, "r+");
    const transfers = await curl(await requestFlags(url, {}), output.fd).finally(() => output.close());
    await insistOnBytes(url, [file], expected);
    return slowestOf(transfers);
  });
}

/** The AWS CLI's way: ranges of 8 MiB, up to ten at once. The time includes curl's own start. */
export function downloadInRanges(url: string, expected: Buffer): Promise<Transfer> {
  const { rangeBytes, connections } = AWS_CLI;
  return inScratch(async (directory) => {
    const files: string[] = [];
    const flags = ["--parallel", "--parallel-immediate", "--parallel-max", String(connections)];
    for (let offset = 0; offset < expected.length; offset += rangeBytes) {
      const headers = { range: `bytes=${offset}-${Math.min(expected.length, offset + rangeBytes) - 1}` };
      const file = path.join(directory, String(offset));
      if (files.push(file) > 1) flags.push("--next");
      flags.push(...(await requestFlags(url, { headers })), "--output", file);
    }
    const startedAt = performance.now();
    const [{ firstByteSeconds = Number.NaN } = {}] = await curl(flags);
    const seconds = (performance.now() - startedAt) / 1000;
    await insistOnBytes(url, files, expected);
    return { seconds, firstByteSeconds };
  });
}

export function upload(url: string, body: Buffer, headers: Record<string, string>): Promise<Transfer> {
  return inScratch(async (directory) => {
    const file = path.join(directory, "body");
    await writeFile(file, body);
    const flags = await requestFlags(url, { method: "PUT", headers });
    return slowestOf(await curl([...flags, "--header", "Expect:", "--upload-file", file]));
  });
}
