import { expect, it, onTestFinished } from "vitest";
import { startOidcProvider } from "../support/oidc.ts";
import { BOOTSTRAP_PASSWORD, ROOT, useServer } from "../support/server.ts";
import { anchor, button, confirm, field, fill, region, sees, useBrowser } from "./browser.ts";

const server = useServer();
const open = useBrowser(server);

it("takes a newcomer from the password to a first bucket, by keyboard where there is typing", async () => {
  const page = await open("/_/", null);
  await field(page, "Bootstrap password").fill("not the password");
  await page.keyboard.press("Enter");
  await page.getByRole("alert").waitFor();
  await field(page, "Bootstrap password").fill(BOOTSTRAP_PASSWORD);
  await page.keyboard.press("Enter");

  await sees(page, "Welcome to Varve");
  for (const client of ["AWS CLI", "rclone", "boto3"]) {
    await button(page, client).click();
    await sees(page.getByRole("figure", { name: `${client} settings` }), server.url);
  }

  await button(page, "New bucket").press("Enter");
  await page.getByRole("dialog").waitFor();
  await page.keyboard.type("first-bucket\n");
  await sees(page, "Nothing here yet");
  expect(page.url()).toBe(`${server.url}/_/buckets/first-bucket`);

  await button(page, "Sign out").click();
  await field(page, "Bootstrap password").waitFor();
});

it("keeps a shared address through sign-in by key, and stores no secret", async () => {
  const page = await open("/_/audit?kind=login", null);
  await button(page, "Access key").click();
  await fill(page, { "Access key ID": ROOT.accessKeyId, "Secret access key": ROOT.secretAccessKey });
  await button(page, "Sign in").click();

  await sees(page.getByRole("table", { name: "Audit log" }), "Sign-in");
  expect(await page.evaluate(() => [document.cookie, localStorage.length, sessionStorage.length])).toEqual([
    "",
    0,
    0,
  ]);
});

it("asks for a new sign-in once the session is ended elsewhere", async () => {
  const theirs = await open("/_/connect", await server.createUser("leaver"));
  await sees(theirs, "Client settings");
  const admin = await open("/_/access/sessions");
  await button(admin, "End the session of leaver").click();
  await sees(admin, "Ended the session.");

  await anchor(theirs, "Buckets").click();
  await sees(theirs, "Your session has ended");
});

it("sets up a provider and a mapping rule, through which a person then signs in", async () => {
  const provider = await startOidcProvider(server.url);
  onTestFinished(() => provider.stop());
  const bucket = await server.newBucket();
  await server.put(bucket, "for-staff.txt", "hello");
  const rules = [{ effect: "Allow", actions: ["read", "list"], resources: [`${bucket}/*`] }];
  await server.api("POST", "/admin/groups", { name: "staff", rules });

  const admin = await open("/_/access/providers");
  await button(admin, "New provider").click();
  await field(admin, "Kind").selectOption({ label: "Other OpenID Connect" });
  await fill(admin, {
    ID: "company",
    "Name on the button": "Company",
    Issuer: provider.issuer,
    "Client ID": provider.settings.client_id,
    "Client secret": provider.settings.client_secret,
  });
  await confirm(admin, "Save provider");
  await button(admin, "Test Company").click();
  await sees(admin, "Company passed the test");
  await confirm(admin, "Done");

  await anchor(admin, "Mapping rules").click();
  await button(admin, "Add rule").click();
  await field(admin, "Value").fill("example.com");
  await field(admin, "staff").check();
  await button(admin, "Preview").click();
  await sees(region(admin, "Preview"), "This person joins: staff");
  await button(admin, "Save").click();
  await sees(admin, "Saved the mapping rules.");

  const person = await open(`/_/buckets/${bucket}`, null);
  await anchor(person, "Continue with Company").click();
  await button(person, "Continue").click();
  await sees(person, "Signing in failed");

  await person.goto(`/_/buckets/${bucket}`);
  await anchor(person, "Continue with Company").click();
  await field(person, "Login").fill("ada");
  await button(person, "Continue").click();
  await anchor(person, "for-staff.txt").waitFor();

  await anchor(admin, "Identities").click();
  await sees(admin.getByRole("table", { name: "Linked identities" }), "ada@example.com");
});
