import { mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { expect, test } from "vitest";
import { missingSecrets } from "../../src/cli/deploy/secrets.ts";
import { DataFolder } from "../../src/local/data-folder.ts";
import { newSecrets } from "../../src/local/secrets.ts";
import { folderWith } from "../cli/support.ts";

const SECRETS = { ...newSecrets(), VARVE_BOOTSTRAP_PASSWORD: "Summer#2026" };
const LINES = Object.entries(SECRETS).map((entry) => entry.join("="));
const saved = (content: string | Buffer) => new DataFolder({}, folderWith({ "credentials.env": content }));

test.each([
  ["CR line ends", ["# Private", ...LINES].join("\r")],
  ["UTF-16 and CRLF", Buffer.from(`\ufeff${LINES.join("\r\n")}`, "utf16le")],
  [
    "blanks and comments",
    LINES.map((line) => ` export ${line.replace("=", " =\t")}  # VARVE_X`).join("\n\n"),
  ],
  ["quotes", LINES.map((line) => `${line.replace("=", '="')}"# note`).join("\n")],
  ["lower-case names", LINES.map((line) => line.replace(/\w+/, (name) => name.toLowerCase())).join("\n")],
])("credentials.env with %s reads like a clean one, and is left alone", async (_, content) => {
  const folder = saved(content);
  await folder.prepare();
  expect(await folder.settings()).toEqual(SECRETS);
  expect(readFileSync(folder.credentialsFile)).toEqual(Buffer.from(content));
});

test("a value may start with #, span lines in quotes, or be empty before a comment", async () => {
  const text = 'VARVE_A=#1\nVARVE_B=\'x #y\nz\'\nVARVE_C= # none\nVARVE_D="open\nVARVE_E="shut"\nsome prose';
  expect(await saved(text).settings()).toEqual({
    VARVE_A: "#1",
    VARVE_B: "x #y\nz",
    VARVE_C: "",
    VARVE_D: '"open',
    VARVE_E: "shut",
  });
});

test("a setting that cannot be read is named by its line, and no key is made in its place", async () => {
  const text = "# Private\rVARVE_MASTER_KEY: hidden\r";
  const folder = saved(text);
  await expect(folder.prepare()).rejects.toThrow(
    /^(?!.*hidden)Line 2 of .*credentials\.env is not NAME=value/,
  );
  expect(readFileSync(folder.credentialsFile, "utf8")).toBe(text);
});

test("a name with two values is reported, without them", async () => {
  const folder = saved([...LINES, LINES[0], "varve_bootstrap_password=later"].join("\n"));
  expect(await folder.prepare()).toEqual([
    `${folder.credentialsFile} gives VARVE_BOOTSTRAP_PASSWORD several values. The last one counts.`,
  ]);
  expect((await folder.settings()).VARVE_BOOTSTRAP_PASSWORD).toBe("later");
});

test("new keys are reported when the folder holds data", async () => {
  const [fresh, used] = [saved(""), saved("")];
  mkdirSync(used.stateDirectory);
  expect(await fresh.prepare()).toEqual([]);
  expect(await used.prepare()).toEqual([expect.stringMatching(/holds data.* lacked .*VARVE_MASTER_KEY/)]);
  expect(await used.prepare()).toEqual([]);
});

test("serve makes a password for a new server only", async () => {
  const { VARVE_BOOTSTRAP_PASSWORD, ...keys } = SECRETS;
  for (const environment of [{}, keys]) {
    const folder = new DataFolder(environment, folderWith());
    const password = async () =>
      (await folder.prepare().then(() => folder.settings())).VARVE_BOOTSTRAP_PASSWORD;
    expect(await password()).toMatch(/^\w{24}$/);
    const text = readFileSync(folder.credentialsFile, "utf8");
    writeFileSync(folder.credentialsFile, text.replace("VARVE_BOOTSTRAP", "# VARVE_BOOTSTRAP"));
    expect(await password()).toBeUndefined();
    if (environment !== keys) continue;
    mkdirSync(folder.stateDirectory);
    rmSync(folder.credentialsFile);
    expect(await password()).toBeUndefined();
  }
});

test("so does deploy, whatever the environment still holds", () => {
  const names = (existing: string[]) => missingSecrets(SECRETS, existing, false).map(({ name }) => name);
  const { VARVE_BOOTSTRAP_PASSWORD, ...keys } = SECRETS;
  expect(names([])).toContain("VARVE_BOOTSTRAP_PASSWORD");
  expect(names(Object.keys(keys))).toEqual([]);
  expect(names(["VARVE_ACCESS_KEY_ID", "VARVE_MASTER_KEY"])).toEqual(["VARVE_SECRET_ACCESS_KEY"]);
});
