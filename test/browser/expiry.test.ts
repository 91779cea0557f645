import { expect, it } from "vitest";
import { bucketOn, keysIn } from "../cli/support.ts";
import { useServer } from "../support/server.ts";
import { button, confirm, fill, region, sees, useBrowser } from "./browser.ts";

const server = useServer();
const open = useBrowser(server);

it("shows what rules would delete, and saves them only when told to", async () => {
  const bucket = await bucketOn(server, { "nightly/<b>/app": "old", "nightly/a/app": "new" });
  const page = await open(`/_/buckets/${bucket}/settings`);
  const dialog = page.getByRole("dialog");

  const lifecycle = region(page, "Lifecycle");
  await button(lifecycle, "Add rule").click();
  await fill(lifecycle, { "Delete files after (days)": "1" });
  await button(lifecycle, "Save").click();
  await sees(dialog, "Lifecycle rules take 2 objects (6 B) later");
  await confirm(page, "Cancel");

  const keep = region(page, "Keep the newest");
  await button(keep, "Add prefix").click();
  await fill(keep, { Prefix: "nightly", "Keep the newest": "1", "And all younger than (days)": "0" });
  await button(keep, "Save").click();
  await sees(dialog, "Deletes 1 object (3 B) for good");
  await sees(dialog, "nightly/<b>/app");
  await confirm(page, "Save rules");
  await sees(page, "Saved the rules for the newest releases.");

  await server.maintain();
  expect(await keysIn(server, bucket)).toEqual(["nightly/a/app"]);
  expect((await server.fetch(`/${bucket}?lifecycle`)).status).toBe(404);
});
