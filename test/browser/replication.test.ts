import { expect, it } from "vitest";
import { s3Error, startProxy } from "../client/proxy.ts";
import { addTarget, Side } from "../jobs/replication/support.ts";
import { useServer } from "../support/server.ts";
import { anchor, button, confirm, field, region, sees, useBrowser } from "./browser.ts";

const server = useServer();
const open = useBrowser(server);

it("adds a replication rule, shows what failed, and tries it again", async () => {
  const [here, there] = [await Side.on(server), await Side.on(server)];
  let refuses = true;
  const url = await startProxy(server.url, (request, forward) =>
    refuses && request.method === "PUT" ? s3Error(403, "QuotaExceeded") : forward(),
  );
  const target = await addTarget(server, url, there.Bucket);
  await here.put("release.txt", "kept");
  const page = await open(`/_/buckets/${here.Bucket}/settings`);
  const setting = region(page, "Replication");
  await button(setting, "Add rule").click();
  await field(setting, "Target").fill(target);
  await button(setting, "Save").click();
  await sees(page, "Saved the replication rules.");
  await here.drained(target);
  await sees(setting, "403 QuotaExceeded");

  refuses = false;
  await button(setting, "Retry").click();
  await confirm(page, "Try again");
  await expect.poll(() => here.status("release.txt")).toBe("COMPLETED");
  await page.goto(`/_/buckets/${here.Bucket}`);
  await anchor(page, "release.txt").click();
  await sees(region(page, "Details"), "Copied");
});
