// Stores that an earlier build wrote must open for ever. test/fixtures/generate.ts makes them.

import { readdirSync, readFileSync } from "node:fs";
import path from "node:path";
import { zstdDecompressSync } from "node:zlib";
import { describe, expect, onTestFinished, test } from "vitest";
import { BUCKET, type GoldenObject, STORES } from "../fixtures/stores.ts";
import { sha256 } from "../support/data.ts";
import { openBlob, openPiece, parseSnapshotPart } from "../support/open-blob.ts";
import { startServer, type TestServer } from "../support/server.ts";
import { recover } from "../support/upkeep.ts";

const FIXTURES = path.join(import.meta.dirname, "../fixtures");
const SCHEMA = "SELECT name, sql FROM sqlite_master WHERE name NOT GLOB '_cf_*' ORDER BY name";

function filesBelow(directory: string) {
  const files = readdirSync(directory, { recursive: true, withFileTypes: true }).filter((entry) =>
    entry.isFile(),
  );
  files.sort((a, b) => (a.parentPath + a.name < b.parentPath + b.name ? -1 : 1));
  return files.map(({ parentPath, name }) => {
    const file = path.join(parentPath, name);
    return { key: path.relative(directory, file).replaceAll(path.sep, "/"), stored: readFileSync(file) };
  });
}

function contentIn({ descriptor, payload }: ReturnType<typeof openBlob>) {
  if (descriptor.kind !== "compressed") return payload;
  const lengths = Buffer.from(descriptor.frames, "base64");
  const pages: Buffer[] = [];
  for (let [at, start] = [0, 0]; at < lengths.length; start += lengths.readUIntBE(at, 3), at += 3) {
    pages.push(zstdDecompressSync(payload.subarray(start, start + lengths.readUIntBE(at, 3))));
  }
  return Buffer.concat(pages);
}

const stores = readdirSync(FIXTURES)
  .filter((name) => /^v\d+$/.test(name))
  .flatMap((release) =>
    Object.entries(STORES).map(([name, variables]) => ({ store: `${release}/${name}`, variables })),
  );

describe.each(stores)("$store", ({ store, variables }) => {
  const blobs = filesBelow(path.join(FIXTURES, store, "r2"));
  const read = (name: string) => readFileSync(path.join(FIXTURES, store, name), "utf8");
  const objects: GoldenObject[] = JSON.parse(read("objects.json"));

  async function serveBlobs() {
    const server = await startServer({ variables });
    onTestFinished(() => server.stop());
    const r2 = await server.r2();
    for (const { key, stored } of blobs) await r2.put(key, new Uint8Array(stored));
    return server;
  }

  async function expectAllObjects(server: TestServer) {
    for (const { key, form, sha256: digest } of objects) {
      expect(sha256(await server.get(BUCKET, key)), key).toBe(digest);
      expect((await server.api("GET", `/object?bucket=${BUCKET}&key=${key}`)).storage.form).toBe(form);
    }
    expect((await server.api("GET", "/admin/users/golden")).name).toBe("golden");
  }

  test("its index opens and migrates to the schema of a new one, which R2 alone restores", async () => {
    const [opened, recovered] = [await serveBlobs(), await serveBlobs()];
    const database = await opened.worker.miniflare.getD1Database("DB");
    const statements = read("index.sql").split(";\n\n").filter(Boolean);
    await database.batch(statements.map((statement) => database.prepare(statement)));
    await expectAllObjects(opened);

    expect((await recover(recovered)).findings).toEqual([]);
    await expectAllObjects(recovered);
    expect(await opened.sql(SCHEMA)).toEqual(await recovered.sql(SCHEMA));
  });

  test("the format page is enough to read its blobs", () => {
    const opened = blobs
      .filter(({ key }) => /^(blobs|snapshots)\//.test(key))
      .map(({ key, stored }) => openBlob(key, stored, Object.values(variables)));
    for (const { encrypted } of opened) expect(encrypted).toBe("VARVE_ENCRYPTION_KEY" in variables);
    const laterKinds = /^v[12]\//.test(store) ? [] : ["compressed"];
    expect(new Set(opened.map(({ descriptor }) => descriptor.kind))).toEqual(
      new Set(["whole", "part", "pack", "snapshot", ...laterKinds]),
    );
    for (const object of objects.filter(({ key, form }) => form !== "delta" && key !== "empty")) {
      const forms = opened.filter(({ descriptor }) => descriptor.key === object.key);
      expect(new Set(forms.map((blob) => sha256(contentIn(blob))))).toEqual(new Set([object.sha256]));
    }

    const manifest = opened.findLast(({ descriptor }) => descriptor.part === "manifest");
    const { id, piece } = parseSnapshotPart(manifest?.payload ?? Buffer.of());
    const pages = opened.filter(
      ({ descriptor }) => descriptor.snapshot === id && Number.isInteger(descriptor.part),
    );
    const keys = new Set(
      pages.flatMap(({ payload }) => parseSnapshotPart(payload).versions ?? []).map(({ key }) => key),
    );
    for (const { key, stored } of blobs.filter((blob) => Number(blob.key.replace("journal/", "")) > piece)) {
      const { changes, encrypted } = openPiece(key, stored, Object.values(variables));
      expect(encrypted).toBe("VARVE_ENCRYPTION_KEY" in variables);
      for (const { table, op, row } of changes)
        if (table === "versions" && op === "delete") keys.delete(row.key);
    }
    expect([...keys]).toEqual(objects.map(({ key }) => key).sort());
  });
});
