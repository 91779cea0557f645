import { expect, it } from "vitest";
import { hexText, noise } from "../support/data.ts";
import { useServer } from "../support/server.ts";
import { anchor, button, confirm, region, sees, useBrowser } from "./browser.ts";

const server = useServer({ variables: { VARVE_AUTHENTICATION: "none" } });
const open = useBrowser(server);

it("needs no sign-in when authentication is off, and warns of that", async () => {
  const page = await open("/_/", null);
  await sees(page, "Authentication is off");
  expect(await button(page, "Sign out").count()).toBe(0);
});

it("shows an index that is halted, and recovers the index", async () => {
  await server.put(await server.newBucket(), "kept.txt", "x");
  await server.maintain();
  // An index that is behind its journal has been rolled back.
  await server.sql(
    "UPDATE state SET value = json_set(value, '$.piece', value ->> 'piece' - 1) WHERE name = 'journal'",
  );
  await server.maintain();

  const page = await open("/_/", null);
  const alarm = page.getByRole("alert").filter({ hasText: "The index is halted" });
  await anchor(alarm, "Review").click();
  await button(page, "Recover the index").click();
  await sees(region(page, "Recovery"), "done");
  await alarm.waitFor({ state: "detached" });
});

it("runs a scrub and shows its result", async () => {
  await server.put(await server.newBucket(), "sound.bin", noise(1000, 6));
  await server.packed();
  const page = await open("/_/", null);
  await button(page, "Scrub now").click();
  await sees(region(page, "Scrub"), "Finished");
});

it("repacks a bucket, and shows what a compressed file saves", async () => {
  const bucket = await server.newBucket();
  await server.fetch(`/${bucket}/dump.sql`, {
    method: "PUT",
    body: hexText(200_000),
    headers: { "x-varve-packing": "off" },
  });
  await server.sql("UPDATE contents SET status = 'failed', pack_ratio = NULL WHERE status = 'turned-off'");
  const page = await open(`/_/buckets/${bucket}/settings`, null);
  await button(page, "Repack").click();
  await confirm(page, "Repack");
  await sees(page, "The last repack tried 1 file.");
  await page.goto(`${server.url}/_/buckets/${bucket}?key=dump.sql`);
  await sees(region(page, "Storage"), /4\d(\.\d)?% saved/);
});

it("shows damage on every page, with the files that it affects", async () => {
  const bucket = await server.newBucket();
  const r2 = await server.r2();
  const before = new Set((await r2.list({ prefix: "blobs/" })).objects.map(({ key }) => key));
  await server.put(bucket, "fragile.bin", noise(1000, 7));
  await server.packed(bucket);
  const blob = (await r2.list({ prefix: "blobs/" })).objects.find(({ key }) => !before.has(key));
  await r2.put(blob.key, "rot");

  const page = await open(`/_/buckets/${bucket}?key=fragile.bin`, null);
  await button(page, "Verify").click();
  await sees(page, "Verification failed");
  await anchor(page.getByRole("alert").filter({ hasText: "Damage in 1 stored file" }), "Review").click();
  await anchor(region(page, "Damage"), `${bucket}/fragile.bin`).waitFor();
});
