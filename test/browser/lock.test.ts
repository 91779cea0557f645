import { expect, it } from "vitest";
import { createClient, headObject } from "../../src/client/index.ts";
import { ROOT, useServer } from "../support/server.ts";
import { anchor, button, confirm, field, region, sees, useBrowser } from "./browser.ts";

const server = useServer();
const open = useBrowser(server);

it("turns Object Lock on, sets a default, and changes a file's lock", async () => {
  const bucket = await server.newBucket();
  const page = await open(`/_/buckets/${bucket}/settings`);
  const setting = region(page, "Object Lock");
  await button(setting, "Turn on Object Lock").click();
  await confirm(page, "Turn on");
  await field(setting, "Default retention").selectOption({ index: 1 });
  await field(setting, "Keep for (days)").fill("30");
  await button(setting, "Save").click();
  await sees(page, "Saved the default retention.");
  await sees(region(page, "Versioning"), "cannot be turned off");

  await server.put(bucket, "release.txt", "kept");
  await page.goto(`/_/buckets/${bucket}`);
  await anchor(page, "release.txt").click();
  await sees(region(page, "Lock"), "Governance");
  await button(page, "Edit lock").click();
  const dialog = page.getByRole("dialog");
  await field(dialog, "Retention").selectOption({ index: 0 });
  await button(dialog, "Save").click();
  await sees(dialog, "protected by Object Lock");
  await dialog.getByLabel("Bypass governance").check();
  await dialog.getByLabel("Legal hold").check();
  await confirm(page, "Save");
  await sees(region(page, "Lock"), "Legal hold");
  const { retention, legalHold } = await headObject(
    createClient({ endpoint: server.url, credentials: ROOT }),
    { bucket, key: "release.txt" },
  );
  expect([retention, legalHold]).toEqual([undefined, true]);
});
