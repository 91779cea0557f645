// Nightly dumps of a real PostgreSQL server on loopback, made once and kept in .bench/. The database has
// 20 MB of real text and a log of 10 MB. Each night 0.2% of the rows are updated, and 1,000 are added.

import { execFileSync } from "node:child_process";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import {
  chownSync,
  existsSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import path from "node:path";
import { type Release, releasesOf } from "./corpus.ts";
import { keep, keptFile, pipeThrough } from "./repacked.ts";

/** Where Debian's packages put the programs of each major version. */
const INSTALLATIONS = "/usr/lib/postgresql";
const NIGHTS = Array.from({ length: 7 }, (_, night) => `night-${night + 1}`);
const FILE_NAMES = { "pg-sql": "db.sql", "pg-zst": "db.sql.zst", "pg-custom": "db.dump" };
const TEXT_BYTES = 20e6;
const LOG_ROWS = 90_000;

type DumpSeries = keyof typeof FILE_NAMES;
type Client = (program: string, words: string[], input?: string) => Buffer;

const SCHEMA = `
  CREATE TABLE notes (id serial PRIMARY KEY, body text NOT NULL, revision int NOT NULL DEFAULT 1);
  CREATE TABLE log (id serial PRIMARY KEY, at timestamptz NOT NULL, address inet, path text, status int, ms real, request text);`;

function addLogRows(count: number): string {
  return `INSERT INTO log (at, address, path, status, ms, request)
    SELECT timestamptz '2026-01-01 00:00Z' + (n + random()) * interval '80 s', inet '10.0.0.0' + (random() * 4000)::int,
      (ARRAY['/notes/', '/api/v1/notes/', '/search?note='])[1 + floor(random() * 3)] || floor(random() * 50000),
      (ARRAY[200, 200, 200, 200, 304, 404])[1 + floor(random() * 6)], round((random() ^ 3 * 900)::numeric, 1),
      left(md5(n::text), 16)
    FROM (SELECT count(*) AS rows FROM log) AS so_far, generate_series(rows + 1, rows + ${count}) AS n;`;
}

function oneNight(night: number): string {
  return `SELECT setseed(${night / 100});
    UPDATE notes SET body = body || ' (Revised.)', revision = revision + 1 WHERE random() < 0.002;
    UPDATE log SET status = 500 WHERE random() < 0.002;
    ${addLogRows(1000)}`;
}

/** The distinct paragraphs of AWS's API reference, from the comments in its SDK, as rows for COPY. */
function realText(): string {
  const tarball = releasesOf("aws-sdk-tgz")[0]?.bytes() ?? Buffer.alloc(0);
  const source = pipeThrough(tarball, "tar", "-xzO", "--wildcards", "package/clients/*.d.ts").toString();
  const paragraphs = new Set(Array.from(source.matchAll(/^ +\* (.{40,})$/gm), ([, text]) => text));
  const text = [...paragraphs].join("\n").replaceAll(/[\\\t]/g, " ");
  return text.slice(0, text.lastIndexOf("\n", TEXT_BYTES));
}

function programFolder(): string | null {
  const majors = existsSync(INSTALLATIONS) ? readdirSync(INSTALLATIONS) : [];
  const folders = majors.map((major) => path.join(INSTALLATIONS, major, "bin"));
  return folders.findLast((folder) => existsSync(path.join(folder, "initdb"))) ?? null;
}

async function freePort(): Promise<number> {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const address = server.address();
  await once(server.close(), "close");
  return typeof address === "object" && address ? address.port : 0;
}

/** The server refuses to run as root. */
function serverAccount(): { uid: number; gid: number } | undefined {
  const idOf = (flag: string): number => Number(execFileSync("id", [flag, "postgres"]));
  return process.getuid?.() === 0 ? { uid: idOf("-u"), gid: idOf("-g") } : undefined;
}

async function withServer(programs: string, work: (client: Client) => void): Promise<void> {
  const [port, password, account] = [await freePort(), randomUUID(), serverAccount()];
  const cwd = mkdtempSync(path.join(tmpdir(), "varve-postgres-"));
  const asServer = (program: string, ...words: string[]): unknown =>
    execFileSync(path.join(programs, program), ["-D", "data", ...words], { cwd, ...account });
  const env = {
    PGHOST: "127.0.0.1",
    PGPORT: String(port),
    PGUSER: "postgres",
    PGPASSWORD: password,
    PGTZ: "UTC",
  };
  try {
    if (account) chownSync(cwd, account.uid, account.gid);
    writeFileSync(path.join(cwd, "password"), password);
    asServer(
      "initdb",
      "-U",
      "postgres",
      "-A",
      "scram-sha-256",
      "--pwfile=password",
      "-E",
      "UTF8",
      "--no-locale",
      "--no-sync",
    );
    asServer("pg_ctl", "-w", "-l", "log", "-o", `-F -h 127.0.0.1 -p ${port} -k ''`, "start");
    try {
      work((program, words, input = "") =>
        execFileSync(path.join(programs, program), words, { env, input, maxBuffer: 2 ** 30 }),
      );
    } finally {
      asServer("pg_ctl", "-w", "-m", "immediate", "stop");
    }
  } finally {
    rmSync(cwd, { recursive: true, force: true });
  }
}

function dumpEveryNight(client: Client): void {
  const run = (script: string): Buffer => client("psql", ["-qX", "-v", "ON_ERROR_STOP=1"], script);
  run(
    `${SCHEMA}\nCOPY notes (body) FROM stdin;\n${realText()}\n\\.\nSELECT setseed(0); ${addLogRows(LOG_ROWS)}`,
  );
  for (const [index, night] of NIGHTS.entries()) {
    run(oneNight(index + 1));
    const plain = client("pg_dump", []);
    keep(keptFile("pg-sql", night), plain);
    keep(keptFile("pg-zst", night), pipeThrough(plain, "zstd", "-q"));
    keep(keptFile("pg-custom", night), client("pg_dump", ["-Fc"]));
  }
}

/** Null where PostgreSQL is not installed. */
export async function postgresDumps(series: DumpSeries): Promise<Release[] | null> {
  if (!NIGHTS.every((night) => existsSync(keptFile(series, night)))) {
    const programs = programFolder();
    if (!programs) return null;
    await withServer(programs, dumpEveryNight);
  }
  return NIGHTS.map((version) => ({
    version,
    fileName: FILE_NAMES[series],
    bytes: () => readFileSync(keptFile(series, version)),
  }));
}
