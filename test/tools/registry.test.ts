// docker-registry keeps its layers in Varve, and skopeo pushes and pulls them.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { gzipSync } from "node:zlib";
import { describe, expect, onTestFinished, test } from "vitest";
import { FORMS, Workspace } from "../clients/workspace.ts";
import { sha256 } from "../support/data.ts";
import { ROOT, useServer } from "../support/server.ts";

const server = useServer();
const OCI = "application/vnd.oci.image";

describe.each(FORMS)("docker-registry on %s objects", (form) => {
  const here = new Workspace(server, form);
  const skopeo = (...words: string[]) => here.run("skopeo", ["--insecure-policy", ...words]);

  async function startRegistry() {
    const s3 = {
      regionendpoint: server.url,
      region: "auto",
      bucket: here.bucket,
      accesskey: ROOT.accessKeyId,
      secretkey: ROOT.secretAccessKey,
    };
    const settings = {
      version: "0.1",
      storage: { s3, delete: { enabled: true } },
      http: { addr: "127.0.0.1:0" },
    };
    here.write("registry.yml", JSON.stringify(settings));
    const registry = spawn("docker-registry", ["serve", "registry.yml"], {
      cwd: here.directory,
      env: { PATH: process.env.PATH, AWS_EC2_METADATA_DISABLED: "true" },
      stdio: ["ignore", "ignore", "pipe"],
    });
    await once(registry, "spawn");
    onTestFinished(() => void registry.kill());
    let log = "";
    registry.stderr.on("data", (text) => {
      log += text;
    });
    await expect.poll(() => log).toContain("listening on");
    return `docker://${/listening on ([\d.:]+)/.exec(log)?.[1]}/app`;
  }

  /** Writes an image with the folder as its one layer, and gives that layer's digest. */
  async function buildImage(folder: string) {
    const blob = (type: string, bytes: Buffer | string) => {
      here.write(`${folder}/blobs/sha256/${sha256(bytes)}`, bytes);
      return { mediaType: `${OCI}.${type}`, digest: `sha256:${sha256(bytes)}`, size: bytes.length };
    };
    const tar = await here.run("tar", ["-cf", "-", "-C", `source/${folder}`, "."]);
    const layer = blob("layer.v1.tar+gzip", gzipSync(tar));
    const rootfs = { type: "layers", diff_ids: [`sha256:${sha256(tar)}`] };
    const config = blob("config.v1+json", JSON.stringify({ architecture: "amd64", os: "linux", rootfs }));
    const manifest = blob("manifest.v1+json", JSON.stringify({ schemaVersion: 2, config, layers: [layer] }));
    here.write(`${folder}/index.json`, JSON.stringify({ schemaVersion: 2, manifests: [manifest] }));
    here.write(`${folder}/oci-layout`, JSON.stringify({ imageLayoutVersion: "1.0.0" }));
    return layer.digest.slice("sha256:".length);
  }

  test("images are pushed and pulled, and one outlasts the collection of the other", async () => {
    const repository = await startRegistry();
    const [first, second] = [await buildImage("v1"), await buildImage("v2")];
    for (const tag of ["v1", "v2"])
      await skopeo("copy", "--dest-tls-verify=false", `oci:${tag}`, `${repository}:${tag}`);
    await here.settle(1);
    const pull = async (tag: string, folder: string) => {
      await skopeo("copy", "--src-tls-verify=false", `${repository}:${tag}`, `dir:${folder}`);
      return Object.values(here.digestsIn(folder));
    };
    expect(await pull("v1", "pulled-1")).toContain(first);
    expect(await pull("v2", "pulled-2")).toContain(second);

    const before = await server.stats(here.bucket);
    await skopeo("delete", "--tls-verify=false", `${repository}:v1`);
    await here.run("docker-registry", ["garbage-collect", "registry.yml"]);
    expect((await server.stats(here.bucket)).total_size).toBeLessThan(before.total_size * 0.6);
    expect(await pull("v2", "pulled-again")).toContain(second);
  });
});
