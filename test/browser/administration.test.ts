import { readFile } from "node:fs/promises";
import {
  GetBucketCorsCommand,
  GetBucketLifecycleConfigurationCommand,
  GetBucketVersioningCommand,
  PutBucketLifecycleConfigurationCommand,
} from "@aws-sdk/client-s3";
import type { Page } from "playwright-core";
import { expect, it } from "vitest";
import { ROOT, useServer } from "../support/server.ts";
import {
  anchor,
  answer,
  button,
  chooseFile,
  confirm,
  downloadBy,
  field,
  fill,
  region,
  sees,
  useBrowser,
} from "./browser.ts";

const server = useServer();
const open = useBrowser(server);

async function save(page: Page, section: string, what: string) {
  await button(region(page, section), "Save").click();
  await sees(page, `Saved the ${what}.`);
}

it("saves a bucket's settings", async () => {
  const Bucket = await server.newBucket();
  const page = await open(`/_/buckets/${Bucket}/settings`);
  await page.getByLabel("Keep every version").check();
  await save(page, "Versioning", "versioning setting");
  await field(page, "Max ratio").pressSequentially("0.05");
  await save(page, "Packing", "packing settings");
  await field(page, "Limit (GiB)").fill("1.5");
  await save(page, "Quota", "quota");
  await field(page, "Folders").pressSequentially("a/\nb/");
  await save(page, "Public prefixes", "public prefixes");

  await field(page, "Policy document").fill("{ not JSON");
  await button(region(page, "Policy"), "Save").click();
  await region(page, "Policy").getByRole("alert").waitFor();
  await field(page, "Policy document").clear();
  await button(page, "Start from an example").click();
  await save(page, "Policy", "policy");

  await button(region(page, "CORS"), "Add rule").click();
  await field(page, "Origins").fill("https://example.com");
  await field(page, "PUT").check();
  await save(page, "CORS", "CORS rules");

  expect((await server.s3.send(new GetBucketVersioningCommand({ Bucket }))).Status).toBe("Enabled");
  expect(await server.api("GET", `/buckets/${Bucket}/settings`)).toMatchObject({
    max_ratio: 0.05,
    quota_bytes: 1.5 * 1024 ** 3,
    public_prefixes: ["a/", "b/"],
  });
  expect(await (await server.fetch(`/${Bucket}?policy`)).text()).toContain("KeepReleases");
  expect((await server.s3.send(new GetBucketCorsCommand({ Bucket }))).CORSRules).toEqual([
    { AllowedOrigins: ["https://example.com"], AllowedMethods: ["GET", "HEAD", "PUT"] },
  ]);
});

it("adds a lifecycle rule and leaves those of other clients as they were", async () => {
  const Bucket = await server.newBucket();
  const Rules = [
    {
      ID: "tagged <&>",
      Status: "Disabled" as const,
      Filter: { And: { Prefix: "x/", Tags: [{ Key: "a", Value: "" }], ObjectSizeGreaterThan: 0 } },
      Expiration: { Date: new Date("2040-01-01") },
      NoncurrentVersionExpiration: { NoncurrentDays: 3, NewerNoncurrentVersions: 2 },
    },
    {
      ID: "tidy",
      Status: "Enabled" as const,
      Filter: { Prefix: "" },
      Expiration: { ExpiredObjectDeleteMarker: true },
      AbortIncompleteMultipartUpload: { DaysAfterInitiation: 1 },
    },
  ];
  await server.s3.send(
    new PutBucketLifecycleConfigurationCommand({ Bucket, LifecycleConfiguration: { Rules } }),
  );

  const page = await open(`/_/buckets/${Bucket}/settings`);
  await button(region(page, "Lifecycle"), "Add rule").click();
  await fill(page.getByRole("group", { name: "rule 3" }), {
    Name: "nightlies",
    Prefix: "nightly/",
    "Delete files after (days)": "30",
  });
  await save(page, "Lifecycle", "lifecycle rules");

  expect((await server.s3.send(new GetBucketLifecycleConfigurationCommand({ Bucket }))).Rules).toEqual([
    ...Rules,
    { ID: "nightlies", Status: "Enabled", Filter: { Prefix: "nightly/" }, Expiration: { Days: 30 } },
  ]);
});

it("gives CI a key for one folder, and shows it just that", async () => {
  const bucket = await server.newBucket();
  const hidden = await server.newBucket();
  await server.put(bucket, "ci-secrets/token", "x");

  const admin = await open("/_/access");
  await button(admin, "New user").click();
  await fill(admin, { Name: "ci", "Add a preset for": `${bucket}/ci` });
  await button(admin, "CI upload").click();
  await button(admin, "Create user").click();
  await sees(admin, "Copy the secret now");
  const [accessKeyId, secretAccessKey] = await admin.getByRole("dialog").getByRole("code").allInnerTexts();
  await confirm(admin, "Done");

  const ci = await open("/_/", { accessKeyId, secretAccessKey });
  await anchor(ci, bucket).waitFor();
  expect(await anchor(ci, hidden).count()).toBe(0);
  expect(await ci.getByRole("navigation", { name: "Main" }).getByRole("link").allInnerTexts()).toEqual([
    "Overview",
    "Buckets",
    "Connect",
  ]);
  await anchor(ci, `${bucket}/ci/`).click();
  await chooseFile(ci, "Upload files", "build.txt", "built");
  await anchor(ci.getByRole("table"), "build.txt").waitFor();
  await field(ci, "Select build.txt").check();
  expect(await region(ci, "Selection").getByRole("button").allInnerTexts()).toEqual(["Download zip", "Copy"]);
  expect(await anchor(ci, "Settings").count()).toBe(0);
  await anchor(ci.getByRole("navigation", { name: "Folder" }), bucket).click();
  await expect.poll(() => ci.getByRole("table").getByRole("link").allInnerTexts()).toEqual(["ci"]);
  await ci.goto("/_/access");
  await sees(ci, "No such page");

  await anchor(admin, "ci").click();
  await anchor(admin, "Test permissions").click();
  await fill(admin, { Action: "write", Bucket: bucket, "Key or prefix": "ci/x" });
  await button(admin, "Test").click();
  await sees(admin, "Allowed: s3:PutObject");
  await field(admin, "Key or prefix").fill("ci-secrets/token");
  await button(admin, "Test").click();
  await sees(admin, "Denied: s3:PutObject");
});

it("rotates a key, and finds that in the audit log", async () => {
  const old = await server.createUser("rotated");
  const page = await open("/_/access/users/rotated");
  await button(page, "Rotate").click();
  await field(page, "The old key expires").selectOption({ label: "At once" });
  await button(page.getByRole("dialog"), "Rotate").click();
  await sees(page, "Copy the secret now");
  await confirm(page, "Done");
  await sees(page.getByRole("row").filter({ hasText: old.accessKeyId }), "Expired");

  await anchor(page, "Audit log").click();
  await field(page, "Action starts with").fill("key.rotate");
  await button(page, "Filter").click();
  await expect
    .poll(() => page.getByRole("table").locator("tbody tr").allInnerTexts())
    .toEqual([expect.stringContaining("rotated")]);
});

it("asks before unsaved rules are lost to a link, to the back button or to Escape", async () => {
  await server.createUser("careful");
  const page = await open("/_/access/users");
  await anchor(page, "careful").click();
  await button(page, "Read-only").click();
  const rule = page.getByRole("group", { name: "rule 1" });
  await rule.waitFor();
  expect(await answer(page, "dismiss", () => anchor(page, "Audit log").click())).toContain("not saved");
  await answer(page, "dismiss", () => page.evaluate(() => history.back()));
  await page.waitForURL(/careful$/);
  await rule.waitFor();
  await answer(page, "accept", () => anchor(page, "Users").click());

  await anchor(page, "Groups").click();
  await button(page, "New group").click();
  await field(page, "Name").fill("careful-ones");
  await button(page, "Read-only").click();
  await rule.waitFor();
  await answer(page, "dismiss", () => page.keyboard.press("Escape"));
  await confirm(page, "Save group");
  expect((await server.api("GET", "/admin/groups/careful-ones")).rules).toHaveLength(1);

  // Playwright says no to a question that nobody expects, so these steps show that none is asked.
  await button(page, "Edit careful-ones").click();
  await confirm(page, "Cancel");
  await button(page, "Delete careful-ones").click();
  await confirm(page, "Delete");
  expect((await server.call("GET", "/admin/groups/careful-ones")).status).toBe(404);
});

it("exports every audit entry that fits the filter", async () => {
  await server.sql(
    `INSERT INTO audit (kind, seq, lasting, count, at, actor, action, target, ip, request_id, detail)
     SELECT 'failure', value + 1000, 0, 1, ?, '=guest', 'sign-in', 'try ' || value, '::1', 'r', '{}'
     FROM json_each(?)`,
    Date.now(),
    JSON.stringify([...Array(1200).keys()]),
  );
  const page = await open("/_/audit?actor==guest");
  const file = await downloadBy(page, button(page, "Export CSV"));
  const lines = (await readFile(await file.path(), "utf8")).trimEnd().split("\r\n");
  expect(lines).toHaveLength(1201);
  expect(lines.at(-1)).toContain(`"failure","'=guest","sign-in","try 0"`);
});

it("lets an admin revoke anyone's share link", async () => {
  const bucket = await server.newBucket();
  await server.put(bucket, "plan.txt", "x");
  const user = await server.createUser("sharer", [{ effect: "Allow", actions: ["read"], resources: ["*"] }]);
  const { url } = await server.api("POST", "/presign", { bucket, key: "plan.txt" }, user);
  const page = await open("/_/access/links");
  await sees(page, "By sharer");
  expect((await fetch(url)).status).toBe(200);
  await button(page, "Revoke the link to plan.txt").click();
  await confirm(page, "Revoke");
  expect((await fetch(url)).status).toBe(403);
});

it("fits every page on a phone, with a name on every control", async () => {
  const bucket = await server.newBucket();
  const key = `${"long-name-".repeat(12)}.zip`;
  await server.put(bucket, key, "x");
  const page = await open("/_/", ROOT, { viewport: { width: 360, height: 740 } });
  const inBucket = ["", `?key=${key}`, "/deltaspaces", "/settings"].map((rest) => `buckets/${bucket}${rest}`);
  const inAccess = ["users", "users/rotated", "tester", "mappings", "sessions", "links"].map(
    (tab) => `access/${tab}`,
  );
  for (const address of ["", "buckets", ...inBucket, ...inAccess, "audit", "integrity", "connect"]) {
    await page.goto(`/_/${address}`);
    await page.getByRole("heading", { level: 1 }).waitFor();
    await page.waitForFunction(() => !document.querySelector(".skeleton"));
    expect(await page.evaluate(() => document.documentElement.scrollWidth), address).toBe(360);
    expect(await page.locator("body").ariaSnapshot(), address).not.toMatch(
      /- (button|link|textbox|checkbox|combobox|spinbutton)(?! ")|- alert/,
    );
  }
});

it("exports the configuration, and imports it as PowerShell would have saved it", async () => {
  await server.api("POST", "/admin/groups", { name: "exported" });
  const page = await open("/_/access/configuration");
  const [file] = await Promise.all([page.waitForEvent("download"), anchor(page, "Export").click()]);
  const buffer = Buffer.from(`\ufeff${await readFile(await file.path(), "utf8")}`, "utf16le");
  await server.api("DELETE", "/admin/groups/exported");

  await chooseFile(page, "Import", "saved.json", buffer);
  await sees(page, "Creates group exported");
  expect((await server.call("GET", "/admin/groups/exported")).status).toBe(404);
  await confirm(page, "Import");
  expect((await server.call("GET", "/admin/groups/exported")).status).toBe(200);
});

it("deletes a bucket with files only when told its name and to take the files too", async () => {
  const bucket = await server.newBucket();
  await server.put(bucket, "last.txt", "x");
  const page = await open(`/_/buckets/${bucket}/settings`);
  await button(page, "Delete bucket").click();
  const dialog = page.getByRole("dialog");
  for (const [name, refusal] of [
    ["another", "to confirm"],
    [bucket, "not empty"],
  ]) {
    await field(dialog, "Type the bucket's name").fill(name);
    await page.keyboard.press("Enter");
    await sees(dialog.getByRole("alert"), refusal);
  }
  await dialog.getByRole("checkbox").check();
  await confirm(page, "Delete bucket");
  expect((await server.fetch(`/${bucket}`, { method: "HEAD" })).status).toBe(404);
});
