// A folder of releases for a real client to work on, and a way to run that client with nothing inherited.

import { execFile } from "node:child_process";
import {
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  utimesSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import path from "node:path";
import { gzipSync } from "node:zlib";
import { afterAll, beforeAll, expect } from "vitest";
import { edited, MiB, noise, sha256 } from "../support/data.ts";
import { ROOT, type TestServer } from "../support/server.ts";

const large = noise(11 * MiB, "large");
const text = Buffer.from(
  noise(MiB / 2, "text")
    .toString("hex")
    .replace(/.{7}/g, "$& "),
);

/** The larger ones go up in parts. Each later version can be packed against the first. */
export const FILES: Record<string, Buffer> = {
  "v1/app.bin": large,
  "v2/app.bin": edited(large, 2),
  "v1/notes.txt.gz": gzipSync(text),
  "v2/notes.txt.gz": gzipSync(Buffer.concat([text, Buffer.from("one more line\n")])),
  "odd names/a b+c%20d=é 😀.txt": Buffer.from("plain text, which no proxy may compress\n".repeat(200)),
  empty: Buffer.alloc(0),
};

export const DIGESTS = Object.fromEntries(
  Object.entries(FILES).map(([name, bytes]) => [name, sha256(bytes)]),
);

const LONG_AGO = new Date("2024-01-01");

export const FORMS = ["whole", "packed"] as const;
export type Form = (typeof FORMS)[number];

export class Workspace {
  directory = "";
  bucket = "";
  readonly #server: TestServer;
  readonly #form: Form;

  constructor(server: TestServer, form: Form) {
    this.#server = server;
    this.#form = form;
    beforeAll(async () => {
      this.directory = mkdtempSync(path.join(tmpdir(), "varve-client-"));
      for (const [name, bytes] of Object.entries(FILES)) this.write(`source/${name}`, bytes);
      this.bucket = await server.newBucket();
      await server.api("PATCH", `/buckets/${this.bucket}/settings`, { packing: form === "packed" });
    });
    afterAll(() => rmSync(this.directory, { recursive: true, force: true }));
  }

  write(name: string, content: Buffer | string) {
    const file = path.join(this.directory, name);
    mkdirSync(path.dirname(file), { recursive: true });
    writeFileSync(file, content);
    // S3 keeps whole seconds, so to `aws s3 sync` a file from the second of its upload looks newer.
    utimesSync(file, LONG_AGO, LONG_AGO);
  }

  digestsIn(folder: string) {
    const root = path.join(this.directory, folder);
    const files = readdirSync(root, { recursive: true, withFileTypes: true }).filter((entry) =>
      entry.isFile(),
    );
    const paths = files.map((entry) => path.join(entry.parentPath, entry.name));
    return Object.fromEntries(paths.map((file) => [path.relative(root, file), sha256(readFileSync(file))]));
  }

  /** Gives standard output. A failure throws with the program's own words. */
  run(program: string, words: string[], { input, env }: { input?: Buffer; env?: object } = {}) {
    const environment = {
      PATH: process.env.PATH,
      HOME: this.directory,
      LANG: "C.UTF-8",
      AWS_ACCESS_KEY_ID: ROOT.accessKeyId,
      AWS_SECRET_ACCESS_KEY: ROOT.secretAccessKey,
      AWS_DEFAULT_REGION: "auto",
      AWS_EC2_METADATA_DISABLED: "true",
      AWS_MAX_ATTEMPTS: "1",
      ...env,
    };
    const options = {
      cwd: this.directory,
      env: environment,
      encoding: "buffer",
      maxBuffer: 64 * MiB,
    } as const;
    return new Promise<Buffer>((resolve, reject) => {
      const child = execFile(program, words, options, (error, output) =>
        error ? reject(error) : resolve(output),
      );
      child.stdin?.end(input);
    });
  }

  /** Waits for the packer, and checks that the objects are in the form that this suite is about. */
  async settle(deltas = 2) {
    const stats = await this.#server.packed(this.bucket);
    if (this.#form === "packed") expect(stats.delta_objects).toBeGreaterThanOrEqual(deltas);
    else expect(stats.delta_objects).toBe(0);
  }

  /** The operations that moved or changed an object while `work` ran, by the server's own log. */
  async transfersDuring(work: () => Promise<unknown>) {
    const from = await this.#markLog();
    await work();
    const lines = this.#server.logs.slice(from, await this.#markLog()).join("\n");
    return (
      lines.match(/(?<="operation":")(PutObject|GetObject|CopyObject|UploadPart|DeleteObjects?)(?=")/g) ?? []
    );
  }

  /** Logs arrive in order but late, so a request of our own marks the present. */
  async #markLog() {
    const id = (await fetch(`${this.#server.url}/_/api/stats`)).headers.get("x-amz-request-id") ?? "no id";
    const position = () => this.#server.logs.findIndex((line) => line.includes(id));
    await expect.poll(position).toBeGreaterThanOrEqual(0);
    return position();
  }
}
