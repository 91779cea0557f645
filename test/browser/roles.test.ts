import { expect, it } from "vitest";
import { useServer } from "../support/server.ts";
import { button, confirm, fill, sees, useBrowser } from "./browser.ts";

const server = useServer({ variables: { VARVE_ENCRYPTON_KEY: "misspelt" } });
const open = useBrowser(server);

it("creates, edits, revokes and deletes a role", async () => {
  const issuer = "https://issuer.invalid";
  const page = await open("/_/access/roles");
  await button(page, "New role").click();
  await fill(page, { "Role name": "ci", Issuer: issuer, Value: "*", "Add a preset for": "releases" });
  await page.locator(".presets button").first().click();
  await button(page, "Save role").click();
  await sees(page, /A public issuer signs for everyone/);
  await fill(page, { Value: "repo:acme/app:*" });
  await confirm(page, "Save role");
  await sees(page, "arn:aws:iam::000000000000:role/ci");
  const saved = await server.api("GET", "/admin/roles/ci");
  expect(saved).toMatchObject({ issuer, audience: "varve", claims: { sub: "repo:acme/app:*" }, rules: [{}] });

  await button(page, "Edit ci").click();
  await fill(page, { "Longest session, in seconds": "7200" });
  await confirm(page, "Save role");
  expect(await server.api("GET", "/admin/roles/ci")).toEqual({ ...saved, max_session_seconds: 7200 });

  await button(page, "End the sessions of ci").click();
  await confirm(page, "End sessions");
  await button(page, "Delete ci").click();
  await confirm(page, "Delete");
  await sees(page, "No roles yet");
  const { entries } = await server.api("GET", "/admin/audit?action=role.");
  expect(entries.map(({ action }) => action)).toEqual([
    "role.delete",
    "role.revoke",
    "role.update",
    "role.create",
  ]);
});

it("tells an admin of a setting that is misspelt", async () => {
  const page = await open("/_/access/roles");
  await sees(page, "VARVE_ENCRYPTON_KEY is not a setting, and is ignored");
  await sees(page, "The nearest is VARVE_ENCRYPTION_KEY.");
});
