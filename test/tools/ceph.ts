// A Ceph cluster of one monitor and one disk in memory, with its S3 gateway. All of it listens on loopback only.

import { type ChildProcess, execFileSync, spawn } from "node:child_process";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { type AddressInfo, createServer } from "node:net";
import { tmpdir } from "node:os";
import path from "node:path";
import { afterAll, beforeAll, vi } from "vitest";

async function freePort() {
  const server = createServer();
  await once(server.listen(0, "127.0.0.1"), "listening");
  const { port } = server.address() as AddressInfo;
  await once(server.close(), "close");
  return port;
}

export function useCeph() {
  const ceph = {
    url: "",
    credentials: { accessKeyId: "CEPHTEST", secretAccessKey: "ceph-secret-for-tests-only" },
  };
  const folder = mkdtempSync(path.join(tmpdir(), "varve-ceph-"));
  const env = { PATH: process.env.PATH, CEPH_CONF: path.join(folder, "ceph.conf") };
  const daemons: ChildProcess[] = [];
  const run = (program: string, ...words: string[]) =>
    execFileSync(program, words, { env, cwd: folder, stdio: "pipe", timeout: 120_000 });
  const start = (program: string, ...words: string[]) =>
    daemons.push(spawn(program, ["-f", ...words], { env, stdio: "ignore" }));

  beforeAll(async () => {
    const [id, monitor, gateway] = [randomUUID(), `[v2:127.0.0.1:${await freePort()}]`, await freePort()];
    const settings = {
      fsid: id,
      mon_host: monitor,
      public_network: "127.0.0.0/8",
      ...Object.fromEntries(
        ["cluster", "service", "client"].map((name) => [`auth_${name}_required`, "none"]),
      ),
      ...Object.fromEntries(["mon", "osd", "rgw"].map((name) => [`${name}_data`, path.join(folder, name)])),
      // The gateway would ask for an encrypted link to the monitor, which needs the keys that this cluster lacks.
      ms_mon_client_mode: "crc",
      run_dir: folder,
      log_file: path.join(folder, "$name.log"),
      mon_cluster_log_to_file: false,
      mon_data_avail_crit: 0,
      osd_objectstore: "memstore",
      osd_crush_chooseleaf_type: 0,
      osd_pool_default_size: 1,
      osd_pool_default_pg_num: 1,
      rgw_frontends: `beast endpoint=127.0.0.1:${gateway}`,
    };
    const lines = Object.entries(settings).map((setting) => setting.join(" = "));
    writeFileSync(
      env.CEPH_CONF,
      `[global]\n${lines.join("\n")}\n[osd]\npublic_addr = 127.0.0.1\ncluster_addr = 127.0.0.1\n`,
    );
    for (const name of ["osd", "rgw"]) mkdirSync(path.join(folder, name));
    run("monmaptool", "--create", "--addv", "a", monitor, "--fsid", id, "monmap");
    run("ceph-mon", "--mkfs", "-i", "a", "--monmap", "monmap");
    start("ceph-mon", "-i", "a");
    run("/usr/bin/python3", "/usr/bin/ceph", "osd", "create");
    run("ceph-osd", "--mkfs", "-i", "0");
    start("ceph-osd", "-i", "0");
    const { accessKeyId, secretAccessKey } = ceph.credentials;
    const keys = [`--access-key=${accessKeyId}`, `--secret=${secretAccessKey}`];
    run("radosgw-admin", "user", "create", "--uid=test", "--display-name=test", ...keys);
    start("radosgw");
    ceph.url = `http://127.0.0.1:${gateway}`;
    await vi.waitFor(() => fetch(ceph.url), { timeout: 120_000, interval: 500 });
  });

  afterAll(async () => {
    const running = daemons.filter((daemon) => daemon.exitCode === null && daemon.kill("SIGKILL"));
    await Promise.all(running.map((daemon) => once(daemon, "exit")));
    rmSync(folder, { recursive: true, force: true });
  });
  return ceph;
}
