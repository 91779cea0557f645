// A PostgreSQL server of one test's own, which listens on a socket in its folder and nowhere else.

import { execFile, execFileSync } from "node:child_process";
import { chownSync, existsSync, mkdtempSync, readdirSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import path from "node:path";
import { promisify } from "node:util";
import { onTestFinished } from "vitest";

/** Where Debian puts the programs of each major version. */
const INSTALLATIONS = "/usr/lib/postgresql";

/** The server refuses to run as root. */
function account() {
  const idOf = (flag: string) => Number(execFileSync("id", [flag, "postgres"]));
  return process.getuid?.() === 0 ? { uid: idOf("-u"), gid: idOf("-g") } : undefined;
}

/** `settings` gives the variables of every program, the server's own included. */
export async function newCluster(settings: (folder: string) => Record<string, string>) {
  const [folder, owner] = [mkdtempSync(path.join(tmpdir(), "varve-postgres-")), account()];
  if (owner) chownSync(folder, owner.uid, owner.gid);
  const data = path.join(folder, "data");
  const programs = path.join(INSTALLATIONS, readdirSync(INSTALLATIONS).at(-1) ?? "", "bin");
  const env = {
    PATH: `${programs}:/usr/bin:/bin`,
    HOME: folder,
    PGHOST: folder,
    PGDATA: data,
    PGDATABASE: "postgres",
    ...settings(folder),
  };
  const run = async (program: string, ...words: string[]) =>
    (await promisify(execFile)(program, words, { cwd: folder, env, ...owner })).stdout.trim();
  const stop = async () =>
    existsSync(path.join(data, "postmaster.pid")) && run("pg_ctl", "-w", "-m", "immediate", "stop");
  onTestFinished(async () => {
    await stop();
    rmSync(folder, { recursive: true });
  });
  await run("initdb", "-A", "peer", "--no-sync", "--no-locale", "--wal-segsize=1");

  return {
    run,
    data,
    sql: (text: string) => run("psql", "-qXAt", "-v", "ON_ERROR_STOP=1", "-c", text),
    start: (archiveCommand: string, ...more: string[]) => {
      const settings = ["archive_mode=on", `archive_command=${archiveCommand}`, ...more].map(
        (one) => `-c '${one}'`,
      );
      return run(
        "pg_ctl",
        "-w",
        "-t",
        "170",
        "-l",
        "log",
        "-o",
        `-F -h '' -k ${folder} ${settings.join(" ")}`,
        "start",
      );
    },
    async destroy() {
      await stop();
      rmSync(data, { recursive: true });
    },
  };
}
