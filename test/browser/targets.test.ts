import { expect, it } from "vitest";
import { startReceiver } from "../support/receiver.ts";
import { useServer } from "../support/server.ts";
import { button, confirm, field, fill, region, sees, useBrowser } from "./browser.ts";

const server = useServer();
const open = useBrowser(server);

it("creates and tests a webhook, and points a bucket at it", async () => {
  const [receiver, bucket] = [await startReceiver(), await server.newBucket()];
  const page = await open("/_/targets");
  await button(page, "New target").click();
  await fill(page, { "Target name": "deploys", URL: receiver.url });
  await field(page, "Damage found").check();
  await button(page, "Save target").click();
  await sees(page, /^whsec_\S{44}$/);
  await confirm(page, "Done");

  await button(page, "Test deploys").click();
  await sees(page, "deploys works.");
  receiver.handle = (_, response) => void response.writeHead(500).end("<b>down</b>");
  await button(page, "Test deploys").click();
  await sees(page, /Last error.*answered 500: <b>down<\/b>/);

  await button(page, "Edit deploys").click();
  await fill(page, { "Open to these buckets": "team-*" });
  await confirm(page, "Save target");
  expect(await server.api("GET", "/admin/targets/deploys")).toMatchObject({
    alerts: ["damage.found"],
    buckets: ["team-*"],
  });

  await page.goto(`/_/buckets/${bucket}/settings`);
  const form = region(page, "Notifications");
  await button(form, "Add rule").click();
  await fill(form, { Webhook: "deploys", "Keys that end with": ".zip" });
  await form.getByRole("button", { name: /^Save/ }).click();
  await expect
    .poll(async () => (await server.fetch(`/${bucket}?notification`)).text(), { timeout: 60_000 })
    .toMatch(/:::deploys.*ObjectCreated:\*.*<Name>Suffix<\/Name><Value>\.zip/);
});
