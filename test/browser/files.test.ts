import { readFile } from "node:fs/promises";
import path from "node:path";
import { HeadObjectCommand, ListObjectsV2Command, PutBucketVersioningCommand } from "@aws-sdk/client-s3";
import type { Page } from "playwright-core";
import { expect, it } from "vitest";
import { edited, MiB, noise, sha256 } from "../support/data.ts";
import { useServer } from "../support/server.ts";
import {
  anchor,
  button,
  chooseFile,
  confirm,
  field,
  folderWith,
  region,
  sees,
  useBrowser,
} from "./browser.ts";

const server = useServer();
const open = useBrowser(server);

const panelOf = (page: Page) => page.getByRole("complementary", { name: "File" });
const tableOf = (page: Page) => page.getByRole("table", { name: "Files" });

async function keysIn(bucket: string) {
  const { Contents = [] } = await server.s3.send(new ListObjectsV2Command({ Bucket: bucket }));
  return Contents.map(({ Key }) => Key);
}

async function storedHeaders(bucket: string, key: string) {
  return (await server.api("GET", `/object?bucket=${bucket}&key=${key}`)).headers;
}

async function download(page: Page) {
  const [file] = await Promise.all([
    page.waitForEvent("download"),
    anchor(panelOf(page), "Download").click(),
  ]);
  return readFile(await file.path());
}

it("uploads a large file in parts with progress, after a cancelled try, and gives the same bytes back", async () => {
  const bucket = await server.newBucket();
  const bytes = noise(9 * MiB, 1);
  const page = await open(`/_/buckets/${bucket}`);
  const devtools = await page.context().newCDPSession(page);
  const limitUpload = (uploadThroughput: number) =>
    devtools.send("Network.emulateNetworkConditions", {
      offline: false,
      latency: 0,
      downloadThroughput: -1,
      uploadThroughput,
    });

  await limitUpload(50_000);
  await chooseFile(page, "Upload files", "big.bin", bytes);
  await sees(region(page, "Uploads"), /[KM]iB of 9 MiB/);
  await button(page, "Cancel big.bin").click();
  await sees(page, "Cancelled.");
  expect(await keysIn(bucket)).toEqual([]);
  expect(await (await server.fetch(`/${bucket}?uploads`)).text()).not.toContain("big.bin");

  await limitUpload(-1);
  await button(page, "Retry").click();
  await sees(page, "Uploaded 1 of 1 file");
  const { ETag } = await server.s3.send(new HeadObjectCommand({ Bucket: bucket, Key: "big.bin" }));
  expect(await storedHeaders(bucket, "big.bin")).not.toHaveProperty("cache-control");
  expect(ETag).toMatch(/-2"$/);

  await button(page, "Close uploads").click();
  await anchor(tableOf(page), "big.bin").click();
  expect(sha256(await download(page))).toBe(sha256(bytes));
});

it("takes a dropped folder with all that is in it, and asks before replacing a file", async () => {
  const bucket = await server.newBucket();
  await server.put(bucket, "site/docs/old.txt", "precious");
  const folder = await folderWith({ "docs/old.txt": "newer", "docs/deep/a b.txt": "a", "docs/empty": "" });

  const page = await open(`/_/buckets/${bucket}?prefix=site/`);
  await button(page, "Upload files").waitFor();
  // Only the browser's own protocol can drop real files.
  const devtools = await page.context().newCDPSession(page);
  const data = { items: [], files: [path.join(folder, "docs")], dragOperationsMask: 1 };
  for (const type of ["dragEnter", "dragOver", "drop"] as const) {
    await devtools.send("Input.dispatchDragEvent", { type, x: 600, y: 400, data });
  }

  await sees(page, "Uploaded 2 of 3 files");
  await sees(page, "A file of this name exists.");
  expect(await keysIn(bucket)).toEqual(["site/docs/deep/a b.txt", "site/docs/empty", "site/docs/old.txt"]);
  expect(String(await server.get(bucket, "site/docs/old.txt"))).toBe("precious");
  await button(page, "Replace").click();
  await sees(page, "Uploaded 3 of 3 files");
  expect(String(await server.get(bucket, "site/docs/old.txt"))).toBe("newer");
  expect(await storedHeaders(bucket, "site/docs/deep/a b.txt")).toEqual({ "content-type": "text/plain" });
});

it("shows what a delta saves, verifies it, shares it and draws its deltaspace", async () => {
  const bucket = await server.newBucket();
  const first = noise(MiB, 2);
  const second = edited(first, 3);
  await server.put(bucket, "v1/app.bin", first);
  await server.put(bucket, "v2/app.bin", second);
  const stats = await server.packed(bucket);

  const page = await open("/_/");
  const row = page.getByRole("row").filter({ hasText: bucket });
  await sees(row, `${Number((stats.average_compression_ratio * 100).toFixed(1))}%`);
  await anchor(row, bucket).click();
  await anchor(page, "v2").click();
  await anchor(page, "app.bin").click();
  const panel = panelOf(page);
  await anchor(region(panel, "Storage"), "v1/app.bin").waitFor();
  await sees(panel, sha256(second));
  await button(panel, "Verify").click();
  await sees(panel, "Verified");

  await button(panel, "Share").click();
  await button(page, "Create link").click();
  const shared = await fetch(await page.getByRole("figure", { name: "share link" }).innerText());
  expect(sha256(new Uint8Array(await shared.arrayBuffer()))).toBe(sha256(second));
  await confirm(page, "Done");
  await button(region(panel, "Share links"), "Revoke the link to app.bin").click();
  await confirm(page, "Revoke");
  expect((await fetch(shared.url)).status).toBe(403);

  await anchor(panel, "Show").click();
  await sees(region(page, "v1/app.bin"), "Reference of 1 delta");
  await anchor(page.getByRole("table", { name: "Deltas" }), "v2/app.bin").waitFor();
});

it("keeps markup in keys and metadata as text", async () => {
  const bucket = await server.newBucket();
  const markup = '<img src=x onerror="document.title=1">';
  await server.put(bucket, markup, "x", { Metadata: { note: markup } });
  const page = await open(`/_/buckets/${bucket}`);
  await anchor(page, markup).click();
  await sees(region(page, "Metadata"), markup);
  expect(await page.locator("main img").count()).toBe(0);
});

it("reaches odd keys by clicking and by their address", async () => {
  const bucket = await server.newBucket();
  const name = "a+b 100% #1?x=&y 🦆.txt";
  await server.put(bucket, `50%/..//${name}`, "odd");
  const page = await open(`/_/buckets/${bucket}`);
  for (const step of ["50%", "..", "unnamed", name]) await anchor(tableOf(page), step).click();
  await page.reload();
  expect(String(await download(page))).toBe("odd");

  await button(page, "Delete file").click();
  await confirm(page, "Delete");
  expect(await keysIn(bucket)).toEqual([]);
});

it("pages, searches, and deletes a folder only after a confirmation", async () => {
  const bucket = await server.newBucket();
  const names = Array.from({ length: 103 }, (_, index) => `build-${String(index).padStart(3, "0")}`);
  for (const name of [...names.map((build) => `logs/${build}`), "logs-kept"])
    await server.put(bucket, name, "x");

  const page = await open(`/_/buckets/${bucket}?prefix=logs/`);
  await anchor(page, "Next").click();
  await anchor(page, "build-102").waitFor();
  expect(await anchor(page, "build-099").count()).toBe(0);
  await anchor(page, "Previous").click();
  await anchor(page, "build-000").waitFor();
  await field(page, "Search").fill("D-10");
  await expect.poll(() => tableOf(page).getByRole("link").allInnerTexts()).toEqual(names.slice(100));

  await anchor(page.getByRole("navigation", { name: "Folder" }), bucket).click();
  await field(page, "Select logs/").check();
  await button(page, "Delete 1 selected").click();
  await confirm(page, "Cancel");
  expect(await keysIn(bucket)).toHaveLength(104);
  await button(page, "Delete 1 selected").click();
  await confirm(page, "Delete");
  expect(await keysIn(bucket)).toEqual(["logs-kept"]);
});

it("restores an old version of a deleted file", async () => {
  const bucket = await server.newBucket();
  await server.s3.send(
    new PutBucketVersioningCommand({ Bucket: bucket, VersioningConfiguration: { Status: "Enabled" } }),
  );
  await server.put(bucket, "notes.txt", "first");
  await server.put(bucket, "notes.txt", "the second");
  const page = await open(`/_/buckets/${bucket}?key=notes.txt`);
  await button(page, "Delete file").click();
  await confirm(page, "Delete");
  await sees(page, "Nothing here yet");

  await field(page, "Show deleted").check();
  await anchor(page, "notes.txt Deleted").click();
  await button(region(page, "Versions").getByRole("listitem").filter({ hasText: /5 B/ }), "Restore").click();
  await sees(page, "Restored the version");
  expect(String(await server.get(bucket, "notes.txt"))).toBe("first");
});

it("says that a listing failed, and tries again when asked", async () => {
  const bucket = await server.newBucket();
  await server.put(bucket, "there.txt", "x");
  const page = await open("/_/buckets");
  await page.route(/\/files\?/, (route) => route.abort());
  await anchor(page, bucket).click();
  await sees(page.getByRole("alert"), "This could not be loaded");
  await page.unrouteAll();
  await button(page, "Try again").click();
  await anchor(page, "there.txt").waitFor();
});

it("offers an upload to someone who may write only names of one kind", async () => {
  const bucket = await server.newBucket();
  const user = await server.createUser("zipper", [
    { effect: "Allow", actions: ["list"], resources: [`${bucket}/*`] },
    { effect: "Allow", actions: ["write"], resources: [`${bucket}/*.zip`] },
  ]);
  const page = await open(`/_/buckets/${bucket}`, user);
  await chooseFile(page, "Upload files", "app.zip", "zipped");
  await anchor(page, "app.zip").first().waitFor();
  expect(String(await server.get(bucket, "app.zip"))).toBe("zipped");
});

it("does not rename a file to the bare name of the folder that was typed", async () => {
  const bucket = await server.newBucket();
  await server.put(bucket, "a", "text");
  const page = await open(`/_/buckets/${bucket}?key=a`);
  await button(page, "Rename").click();
  const dialog = page.getByRole("dialog");
  await field(dialog, "Name").fill("old/");
  await button(dialog, "Rename").click();
  await sees(dialog, "That is a folder.");
  await field(dialog, "Name").fill("old/a");
  await button(dialog, "Rename").click();
  await sees(page, "Renamed 1 file.");
  expect(String(await server.get(bucket, "old/a"))).toBe("text");
});
