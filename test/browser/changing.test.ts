import { GetObjectTaggingCommand, ListObjectsV2Command } from "@aws-sdk/client-s3";
import type { Page } from "playwright-core";
import { expect, it } from "vitest";
import { allow } from "../access/support.ts";
import { useServer } from "../support/server.ts";
import { button, confirm, field, fill, region, sees, useBrowser } from "./browser.ts";

const server = useServer();
const open = useBrowser(server);

const LABELS = {
  ContentType: "text/html",
  CacheControl: "max-age=60",
  StorageClass: "STANDARD_IA",
  Metadata: { commit: "abc" },
  Tagging: "stage=beta",
} as const;

async function contentsOf(Bucket: string) {
  const { Contents = [] } = await server.s3.send(new ListObjectsV2Command({ Bucket }));
  const pairs = Contents.map(async ({ Key }) => [Key, String(await server.get(Bucket, Key))]);
  return Object.fromEntries(await Promise.all(pairs));
}

async function describe(Bucket: string, Key: string) {
  const { headers, metadata, ownership } = await server.api(
    "GET",
    `/object?bucket=${Bucket}&key=${encodeURIComponent(Key)}`,
  );
  const { TagSet: tags } = await server.s3.send(new GetObjectTaggingCommand({ Bucket, Key }));
  return { headers, metadata, ownership, tags };
}

async function start(page: Page, verb: string, values: Record<string, string>, toBucket?: string) {
  await button(page, verb).click();
  const dialog = page.getByRole("dialog");
  if (toBucket) await field(dialog, "To bucket").selectOption({ label: toBucket });
  await fill(dialog, values);
  await button(dialog, verb).click();
}

it("renames a file with its metadata, tags and access, and copies it without the access", async () => {
  const [bucket, other] = [await server.newBucket(), await server.newBucket()];
  await server.createUser("olga");
  await server.put(bucket, "site/old.html", "page", { ...LABELS, ACL: "public-read" });
  await server.api("PATCH", "/ownership", { bucket, key: "site/old.html", owner: "olga", mode: "640" });
  const before = await describe(bucket, "site/old.html");

  const page = await open(`/_/buckets/${bucket}?prefix=site/&key=site/old.html`);
  await start(page, "Rename", { Name: " new.html " });
  await page.getByRole("heading", { name: "new.html", exact: true }).waitFor();
  expect(await contentsOf(bucket)).toEqual({ "site/new.html": "page" });
  expect(await describe(bucket, "site/new.html")).toEqual(before);

  await start(page, "Copy", { Folder: "/backup" }, other);
  await sees(page, "Copied 1 file.");
  expect(await describe(other, "backup/new.html")).toEqual({
    ...before,
    ownership: expect.objectContaining({ acl: "private", inherited: true }),
  });
  expect(await contentsOf(bucket)).toEqual({ "site/new.html": "page" });
});

it("moves a selection, and replaces a file only once that is agreed", async () => {
  const bucket = await server.newBucket();
  const files = { "a.txt": "new a", "docs/b.txt": "b", "docs/deep/c.txt": "c", "old/a.txt": "precious" };
  for (const [key, body] of Object.entries(files)) await server.put(bucket, key, body);
  const page = await open(`/_/buckets/${bucket}`);
  for (const name of ["a.txt", "docs/"]) await field(page, `Select ${name}`).check();
  await start(page, "Move", { Folder: "old" });
  await sees(page, "1 name is taken");
  const moved = { "old/docs/b.txt": "b", "old/docs/deep/c.txt": "c" };
  expect(await contentsOf(bucket)).toEqual({ ...moved, "a.txt": "new a", "old/a.txt": "precious" });
  await button(page, "Replace").click();
  await sees(page, "Moved 3 files.");
  expect(await contentsOf(bucket)).toEqual({ ...moved, "old/a.txt": "new a" });
});

it("does not select a file because an earlier one of its name was selected", async () => {
  const bucket = await server.newBucket();
  for (const key of ["live", "next"]) await server.put(bucket, key, key);
  const page = await open(`/_/buckets/${bucket}`);
  for (const [from, Name] of Object.entries({ live: "old", next: "live" })) {
    await field(page, `Select ${from}`).check();
    await start(page, "Rename", { Name });
    await field(page, `Select ${Name}`).waitFor();
  }
  expect(await field(page, "Select live").isChecked()).toBe(false);
});

it("refuses to move a folder that holds no file any more", async () => {
  const bucket = await server.newBucket();
  await server.put(bucket, "docs/a", "a");
  const page = await open(`/_/buckets/${bucket}`);
  await field(page, "Select docs/").check();
  await server.fetch(`/${bucket}/docs/a`, { method: "DELETE" });
  await start(page, "Move", { Folder: "old" });
  await sees(page, "There are no files in it.");
});

it("does not open a moved file to the readers of the one that it replaces", async () => {
  const bucket = await server.newBucket();
  const reader = await server.createUser("reader");
  for (const key of ["secret", "open"]) await server.put(bucket, key, key);
  await server.api("PATCH", "/ownership", { bucket, key: "open", owner: "reader", mode: "644" });
  const before = await describe(bucket, "secret");
  const page = await open(`/_/buckets/${bucket}?key=secret`);
  await start(page, "Rename", { Name: "open" });
  await button(page, "Replace").click();
  await sees(page, "Renamed 1 file.");
  expect(await contentsOf(bucket)).toEqual({ open: "secret" });
  expect((await server.fetch(`/${bucket}/open`, {}, reader)).status).toBe(403);
  expect(await describe(bucket, "open")).toEqual(before);
});

it("says that a copy was made when a move cannot keep the owner", async () => {
  const bucket = await server.newBucket();
  await server.put(bucket, "a", "text");
  await server.api("PATCH", "/ownership", { bucket, key: "a", mode: "640" });
  const user = await server.createUser("helper", [
    allow("read list write delete s3:PutObjectAcl", `${bucket}/*`),
  ]);
  const page = await open(`/_/buckets/${bucket}?key=a`, user);
  await start(page, "Rename", { Name: "b" });
  await sees(page, "a: It was copied, but not removed from here.");
  expect(await contentsOf(bucket)).toEqual({ a: "text", b: "text" });
});

it("keeps a source whose copy failed late, or that was written to during the move", async () => {
  const bucket = await server.newBucket();
  for (const name of ["fails", "changes", "fine"]) await server.put(bucket, `from/${name}`, name);
  const page = await open(`/_/buckets/${bucket}`);
  const lateError = "<Error><Code>InternalError</Code><Message>R2 is away.</Message></Error>";
  await page.route(/\/to\/fails$/, (route) => route.fulfill({ status: 200, body: lateError }));
  await page.route(/\/from\/changes$/, async (route) => {
    if (route.request().method() === "DELETE") await server.put(bucket, "from/changes", "newer");
    await route.continue();
  });
  await field(page, "Select from/").check();
  await start(page, "Rename", { Name: "to" });
  await sees(page, "Renamed 1 of 3 files");
  await sees(page, "from/fails: R2 is away.");
  await sees(page, "from/changes: It was copied, but not removed from here.");
  expect(await contentsOf(bucket)).toEqual({
    "from/changes": "newer",
    "from/fails": "fails",
    "to/changes": "changes",
    "to/fine": "fine",
  });
});

it("refuses a move that would overwrite one of its own files, or lose tags that the mover cannot read", async () => {
  const bucket = await server.newBucket();
  const files = { "a/x": "outer", "a/a/x": "inner" };
  for (const [key, body] of Object.entries(files)) await server.put(bucket, key, body, LABELS);
  const user = await server.createUser("mover", [
    allow("s3:GetObject s3:GetObjectAcl list write delete", `${bucket}/*`),
  ]);
  const page = await open(`/_/buckets/${bucket}`, user);
  await field(page, "Select a/").check();
  await start(page, "Move", { Folder: "a" });
  await sees(page, "a/x would replace a/a/x");
  await fill(page.getByRole("dialog"), { Folder: "b" });
  await button(page.getByRole("dialog"), "Move").click();
  await sees(page, "2 files failed");
  expect(await contentsOf(bucket)).toEqual(files);
});

it("edits metadata, tags and the ACL, each without touching the others, and gives the public URL", async () => {
  const bucket = await server.newBucket();
  await server.put(bucket, "a+b.html", "page", LABELS);
  const page = await open(`/_/buckets/${bucket}?key=a%2Bb.html`);
  await button(page, "Edit access").click();
  expect(await page.getByText("Public URL").count()).toBe(0);
  await field(page, "ACL").selectOption({ label: "public-read" });
  await sees(page, "Anyone on the internet can download the file.");
  await confirm(page, "Save");
  const publicUrl = await region(page, "Access").locator("code").innerText();

  await button(page, "Edit tags").click();
  await button(page, "Add tag").click();
  await fill(page.getByRole("group", { name: "tag 2" }), { Name: "stage", Value: "é 1" });
  await button(page, "Save").click();
  await sees(page, "stage is there twice.");
  await button(page, "Remove tag 1").click();
  await confirm(page, "Save");

  await button(page, "Edit metadata").click();
  await fill(page, { "Cache-Control": "", "Content-Language": "de" });
  await fill(page.getByRole("group", { name: "entry 1" }), { Name: "X-Amz-Meta-Author", Value: "Jürgen 🦆" });
  await confirm(page, "Save");

  expect(await describe(bucket, "a+b.html")).toEqual({
    headers: { "content-type": "text/html", "content-language": "de", "x-amz-storage-class": "STANDARD_IA" },
    metadata: { author: "Jürgen 🦆" },
    ownership: expect.objectContaining({ acl: "public-read" }),
    tags: [{ Key: "stage", Value: "é 1" }],
  });
  expect(await (await fetch(publicUrl)).text()).toBe("page");
});

it("undoes nobody else's edit of metadata, and renames no entry that was not touched", async () => {
  const bucket = await server.newBucket();
  await server.put(bucket, "a", "same");
  const page = await open(`/_/buckets/${bucket}?key=a`);
  await button(page, "Edit metadata").click();
  const Metadata = { "x-amz-meta-build": "7" };
  await server.put(bucket, "a", "same", { Metadata });
  await button(page, "Save").click();
  await sees(page, "It was changed meanwhile.");
  await confirm(page, "Cancel");

  await sees(region(page, "Metadata"), "x-amz-meta-build");
  await button(page, "Edit metadata").click();
  await confirm(page, "Save");
  expect((await describe(bucket, "a")).metadata).toEqual(Metadata);
});

it("takes a public ACL off a bucket", async () => {
  const bucket = await server.newBucket();
  await server.fetch(`/${bucket}?acl`, { method: "PUT", headers: { "x-amz-acl": "public-read-write" } });
  const page = await open(`/_/buckets/${bucket}/settings`);
  await button(region(page, "Ownership"), "Change").click();
  await field(page, "ACL").selectOption({ label: "private" });
  await confirm(page, "Save");
  expect((await server.fetch(`/${bucket}`, {}, null)).status).toBe(403);
});

it("shows what is public wherever it appears, and closes it in one place", async () => {
  const bucket = await server.newBucket();
  await server.fetch(`/${bucket}?acl`, { method: "PUT", headers: { "x-amz-acl": "public-read-write" } });
  await server.api("PATCH", `/buckets/${bucket}/settings`, { public_prefixes: ["site/"] });
  await server.put(bucket, "site/a", "x");
  const page = await open(`/_/buckets/${bucket}?prefix=site/&key=site/a`);
  await sees(page, "Publicly writable");
  await sees(page.getByRole("table", { name: "Files" }), "Public");
  await sees(region(page, "Access"), 'Anyone can read it, by public prefix "site/".');

  await page.getByRole("link", { name: "Settings" }).click();
  const report = region(page, "Public access");
  await button(report, 'Remove public prefix "site/"').click();
  await confirm(page, "Remove");
  await expect.poll(() => field(page, "Folders").inputValue()).toBe("");
  await button(report, "Block all public access").click();
  await sees(report, "Strangers can do nothing here.");
  expect((await server.fetch(`/${bucket}`, {}, null)).status).toBe(403);
});
