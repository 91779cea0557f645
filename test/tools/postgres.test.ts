// A database is backed up to Varve, destroyed, and restored with the rows that only its archived WAL has.

import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { chmodSync, readFileSync, writeFileSync } from "node:fs";
import net, { type AddressInfo } from "node:net";
import tls from "node:tls";
import { expect, onTestFinished, test } from "vitest";
import { folderWith } from "../cli/support.ts";
import { ROOT, useServer } from "../support/server.ts";
import { newCluster } from "./postgres.ts";

const server = useServer();

const CREATE = "CREATE TABLE notes AS SELECT n, md5(n::text) FROM generate_series(1, 50000) AS n";
const ADD = "INSERT INTO notes SELECT max(n) + 1, 'late' FROM notes";
const DIGEST = "SELECT count(*), md5(string_agg(md5, '' ORDER BY n)) FROM notes";

type Cluster = Awaited<ReturnType<typeof newCluster>>;

/** pgBackRest speaks nothing but HTTPS. Gives the port, and the certificate's file. */
async function startTlsFront() {
  const cwd = folderWith();
  chmodSync(cwd, 0o755);
  const words = "req -x509 -newkey ed25519 -nodes -keyout key -out cert -days 2 -subj /CN=127.0.0.1";
  execFileSync("openssl", words.split(" "), { cwd, stdio: "ignore" });
  const [key, cert] = ["key", "cert"].map((file) => readFileSync(`${cwd}/${file}`));
  const front = tls.createServer({ key, cert }, (socket) => {
    const onward = net.connect(Number(new URL(server.url).port), "127.0.0.1");
    for (const end of [socket, onward]) end.on("error", () => [socket.destroy(), onward.destroy()]);
    socket.pipe(onward).pipe(socket);
  });
  await once(front.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void front.close());
  return { port: (front.address() as AddressInfo).port, certificate: `${cwd}/cert` };
}

/** Adds a row that no backup has, waits until it is archived, and gives the table's digest. */
async function addArchivedRow({ sql }: Cluster) {
  await sql(ADD);
  const segment = await sql("SELECT pg_walfile_name(pg_switch_wal())");
  await expect
    .poll(() => sql(`SELECT last_archived_wal >= '${segment}' FROM pg_stat_archiver`), { interval: 500 })
    .toBe("t");
  return sql(DIGEST);
}

async function digestOnceRecovered({ sql }: Cluster) {
  await expect.poll(() => sql("SELECT pg_is_in_recovery()"), { interval: 500 }).toBe("f");
  return sql(DIGEST);
}

test("pgBackRest restores a full and an incremental backup", async () => {
  const [bucket, { port, certificate }] = [await server.newBucket(), await startTlsFront()];
  const cluster = await newCluster((folder) => {
    const settings = `[global]
repo1-type=s3
repo1-s3-endpoint=127.0.0.1:${port}
repo1-s3-uri-style=path
repo1-s3-region=auto
repo1-s3-bucket=${bucket}
repo1-s3-key=${ROOT.accessKeyId}
repo1-s3-key-secret=${ROOT.secretAccessKey}
repo1-storage-ca-file=${certificate}
repo1-path=/shop
repo1-bundle=y
repo1-retention-full=1
start-fast=y
log-level-file=off
lock-path=${folder}
spool-path=${folder}
[shop]
pg1-path=${folder}/data
pg1-socket-path=${folder}
`;
    writeFileSync(`${folder}/pgbackrest.conf`, settings);
    return { PGBACKREST_CONFIG: `${folder}/pgbackrest.conf`, PGBACKREST_STANZA: "shop" };
  });
  const archive = "pgbackrest archive-push %p";
  await cluster.start(archive);
  await cluster.run("pgbackrest", "stanza-create");
  await cluster.sql(CREATE);
  await cluster.run("pgbackrest", "backup", "--type=full");
  await cluster.sql(ADD);
  await cluster.run("pgbackrest", "backup", "--type=incr");
  const digest = await addArchivedRow(cluster);
  await server.packed(bucket);

  await cluster.destroy();
  await cluster.run("pgbackrest", "restore");
  await cluster.start(archive);
  expect(await digestOnceRecovered(cluster)).toBe(digest);
  expect(digest).toMatch(/^50002\|/);
});

test("Barman restores a backup", async () => {
  const bucket = await server.newBucket();
  const cluster = await newCluster(() => ({
    AWS_ACCESS_KEY_ID: ROOT.accessKeyId,
    AWS_SECRET_ACCESS_KEY: ROOT.secretAccessKey,
    AWS_DEFAULT_REGION: "auto",
    AWS_EC2_METADATA_DISABLED: "true",
  }));
  const place = ["--endpoint-url", server.url, `s3://${bucket}`, "shop"];
  const archive = `barman-cloud-wal-archive ${place.join(" ")} %p`;
  await cluster.start(archive);
  await cluster.sql(CREATE);
  await cluster.run("barman-cloud-backup", "--immediate-checkpoint", ...place);
  const digest = await addArchivedRow(cluster);
  await server.packed(bucket);

  await cluster.destroy();
  const listed = JSON.parse(await cluster.run("barman-cloud-backup-list", "--format=json", ...place));
  await cluster.run("barman-cloud-restore", ...place, listed.backups_list[0].backup_id, cluster.data);
  chmodSync(cluster.data, 0o700);
  await cluster.run("touch", `${cluster.data}/recovery.signal`);
  await cluster.start(archive, `restore_command=barman-cloud-wal-restore ${place.join(" ")} %f %p`);
  expect(await digestOnceRecovered(cluster)).toBe(digest);
  expect(digest).toMatch(/^50001\|/);
});
