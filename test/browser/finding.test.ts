import type { Page } from "playwright-core";
import { expect, it } from "vitest";
import { allow } from "../access/support.ts";
import { edited, noise } from "../support/data.ts";
import { manyFiles } from "../support/many-files.ts";
import { useServer } from "../support/server.ts";
import { anchor, button, confirm, field, region, sees, useBrowser } from "./browser.ts";

const server = useServer();
const open = useBrowser(server);

const tableOf = (page: Page) => page.getByRole("table", { name: "Files" });
const namesIn = (page: Page) => tableOf(page).getByRole("link").allInnerTexts();

it("searches, sorts and measures 3,000 files, and shows how far it has come", async () => {
  const bucket = await server.newBucket();
  const files = await manyFiles(server, bucket, "logs/", 3000);
  const page = await open(`/_/buckets/${bucket}`);
  const held = Promise.withResolvers<void>();
  await page.route(/after=/, (route) => held.promise.then(() => route.continue()));
  await field(page, "Search").fill("2999");
  await sees(page, "Looked at 2,000 names so far");
  expect(await page.getByText("No name holds").count()).toBe(0);
  held.resolve();
  await expect.poll(() => namesIn(page)).toEqual(["logs/build-2999.log"]);

  await field(page, "Search").clear();
  await button(page, "Show: logs").click();
  await sees(tableOf(page), "3,000 files");
  await anchor(page, "logs").click();
  const namesBy = (compare) => files.toSorted(compare).map(({ key }) => key.slice("logs/".length));
  await field(page, "Order").selectOption("Newest first");
  await expect
    .poll(() => namesIn(page))
    .toEqual(namesBy((a, b) => b.modifiedAt - a.modifiedAt).slice(0, 100));
  await button(tableOf(page), "Size").click();
  const largest = namesBy((a, b) => b.size - a.size);
  await expect.poll(() => namesIn(page)).toEqual(largest.slice(0, 100));
  await anchor(page, "Next").click();
  await expect.poll(() => namesIn(page)).toEqual(largest.slice(100, 200));
});

it("shows stored sizes only to someone who may see the bucket's stats", async () => {
  const bucket = await server.newBucket();
  const first = noise(300_000, 1);
  await server.put(bucket, "hidden/v1", first);
  await server.packed(bucket);
  await server.put(bucket, "ann/v2", edited(first, 2));
  await server.packed(bucket);
  const address = `/_/buckets/${bucket}?prefix=ann/`;
  const admin = await open(address);
  await admin.getByRole("columnheader", { name: "Stored" }).waitFor();
  expect(await tableOf(admin).getByRole("cell").allInnerTexts()).toContainEqual(
    expect.stringMatching(/^\d+ B$/),
  );

  const page = await open(
    `${address}&key=ann/v2`,
    await server.createUser("ann", [allow("read list", `${bucket}/ann/*`)]),
  );
  await button(page, "Show size: ann").click();
  await sees(page, "1 file");
  await region(page, "Details").waitFor();
  expect(await page.locator("main").textContent()).not.toMatch(/stored|saved|delta|hidden/i);
});

it("keeps the keyboard in the list when a folder is opened", async () => {
  const bucket = await server.newBucket();
  await server.put(bucket, "docs/a.txt", "x");
  const page = await open(`/_/buckets/${bucket}`);
  await anchor(page, "docs").press("Enter");
  await anchor(page, "a.txt").waitFor();
  await field(page, "Select all").waitFor();
  expect(await page.evaluate(() => document.activeElement.ariaLabel)).toBe(`Contents of ${bucket}/docs/`);
  await page.keyboard.press("Tab");
  expect(await page.evaluate(() => document.activeElement.ariaLabel)).toBe("Select all");
});

it("spells out hidden characters wherever a name shows, and still acts on the real name", async () => {
  const bucket = await server.newBucket();
  const [key, shown] = ["a\u200b/invoice\u202efdp.exe", "invoice<U+202E>fdp.exe"];
  await server.put(bucket, key, "pay\u202e now\n");
  const page = await open(`/_/buckets/${bucket}`);
  await anchor(page, "a<U+200B>").click();
  await anchor(page, shown).click();
  await sees(region(page, "Preview"), "pay<U+202E> now");
  await button(page, "Rename").click();
  await sees(page, `Has hidden characters: ${shown}`);
  await confirm(page, "Cancel");
  await button(page, "Delete file").click();
  await sees(page, `Delete ${shown}?`);
  expect(await page.locator("body").innerHTML()).not.toMatch(/[\u200b\u202e]/);
  await confirm(page, "Delete");
  expect((await server.stats(bucket)).object_count).toBe(0);
});

it("previews HTML as text and SVG as a picture, and runs neither", async () => {
  const bucket = await server.newBucket();
  const script = "<script>localStorage.ran = 1</script>";
  await server.put(bucket, "page.html", `<h1>Hello</h1>${script}`, { ContentType: "text/html" });
  await server.put(
    bucket,
    "logo.svg",
    `<svg xmlns="http://www.w3.org/2000/svg" width="40" height="9">${script}</svg>`,
  );
  await server.put(bucket, "notes", Buffer.from(`\ufeffGrüße\r\n${"x".repeat(40_000)}`, "utf16le"));
  const page = await open(`/_/buckets/${bucket}?key=page.html`);
  await sees(region(page, "Preview"), `<h1>Hello</h1>${script}`);
  await anchor(page, "notes").click();
  await sees(region(page, "Preview"), "Grüße");
  await sees(region(page, "Preview"), "The first 64 KiB");

  await anchor(page, "logo.svg").click();
  const image = page.getByRole("img", { name: "logo.svg" });
  await expect.poll(() => image.evaluate((element: HTMLImageElement) => element.naturalWidth)).toBe(40);
  const alone = await page.context().newPage();
  await alone.goto(await image.getAttribute("src"));
  expect(await alone.evaluate(() => origin)).toBe("null");
  expect(await page.evaluate(() => localStorage.ran)).toBeUndefined();
});
