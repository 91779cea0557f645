// Real Chromium on the real Worker. Any test fails if its page throws, breaks the CSP or calls another host.

import { existsSync } from "node:fs";
import { mkdir, mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import path from "node:path";
import { type Browser, type BrowserContextOptions, chromium, type Locator, type Page } from "playwright-core";
import { afterAll, afterEach, beforeAll, expect, onTestFinished } from "vitest";
import { type Credentials, ROOT, type TestServer } from "../support/server.ts";

const PROGRAM_NAMES = ["chromium", "chromium-browser", "google-chrome"];
const OFFLINE_FLAGS = [
  "--disable-background-networking",
  "--disable-component-update",
  "--disable-sync",
  "--disable-quic",
  "--disable-gpu",
  "--no-first-run",
];
/** Only a guard against hangs. */
const WAIT_MS = 60_000;

function findChromium() {
  const folders = (process.env.PATH ?? "").split(path.delimiter);
  const onPath = PROGRAM_NAMES.flatMap((name) => folders.map((folder) => path.join(folder, name))).find(
    existsSync,
  );
  const program = process.env.VARVE_CHROMIUM || onPath;
  if (!program) throw new Error("Install Chromium, or name its program in VARVE_CHROMIUM.");
  return program;
}

/** Gives `open(path, credentials)`, which starts a browser that is signed in, or is not for null. */
export function useBrowser(server: TestServer) {
  let browser: Browser;
  const faults: string[] = [];

  beforeAll(async () => {
    browser = await chromium.launch({ executablePath: findChromium(), args: OFFLINE_FLAGS });
  });
  afterEach(async () => {
    for (const context of browser.contexts()) await context.close();
    expect(faults.splice(0)).toEqual([]);
  });
  afterAll(() => browser?.close());

  return async function open(
    address: string,
    credentials: Credentials | null = ROOT,
    options: BrowserContextOptions = {},
  ) {
    const context = await browser.newContext({ baseURL: server.url, ...options });
    context.setDefaultTimeout(WAIT_MS);
    const page = await context.newPage();
    // Listening from the start keeps the real file dialog from ever opening.
    page.on("filechooser", () => undefined);
    page.on("pageerror", (error) => faults.push(error.message));
    page.on("console", (message) => {
      if (/Content Security Policy|Trusted/.test(message.text())) faults.push(message.text());
    });
    page.on("request", (request) => {
      if (!request.isNavigationRequest() && !request.url().startsWith(server.url)) faults.push(request.url());
    });
    if (credentials) {
      const answer = await context.request.post("/_/api/sign-in", {
        headers: { "x-varve-csrf": "1" },
        data: { access_key_id: credentials.accessKeyId, secret_access_key: credentials.secretAccessKey },
      });
      expect(answer.status()).toBe(200);
    }
    await page.goto(address);
    return page;
  };
}

type Scope = Page | Locator;

export const button = (scope: Scope, name: string) => scope.getByRole("button", { name, exact: true });
export const anchor = (scope: Scope, name: string) => scope.getByRole("link", { name, exact: true });
export const field = (scope: Scope, label: string) => scope.getByLabel(label, { exact: true });
export const region = (scope: Scope, name: string) => scope.getByRole("region", { name, exact: true });

/** Waits until the text shows. */
export function sees(scope: Scope, text: string | RegExp) {
  return scope.getByText(text).first().waitFor();
}

export async function fill(scope: Scope, values: Record<string, string>) {
  for (const [label, value] of Object.entries(values)) await field(scope, label).fill(value);
}

/** Presses a button of the open dialog, and waits until the dialog has closed. */
export async function confirm(page: Page, action: string) {
  const dialog = page.getByRole("dialog");
  await button(dialog, action).click();
  await dialog.waitFor({ state: "detached" });
}

/** Writes files, by their paths, into a folder that goes when the test ends. */
export async function folderWith(files: Record<string, string | Buffer>) {
  const folder = await mkdtemp(path.join(tmpdir(), "varve-browser-"));
  onTestFinished(() => rm(folder, { recursive: true }));
  for (const [name, content] of Object.entries(files)) {
    await mkdir(path.dirname(path.join(folder, name)), { recursive: true });
    await writeFile(path.join(folder, name), content);
  }
  return folder;
}

export async function chooseFile(page: Page, opener: string, name: string, content: string | Buffer) {
  const folder = await folderWith({ [name]: content });
  const [chooser] = await Promise.all([page.waitForEvent("filechooser"), button(page, opener).click()]);
  await chooser.setFiles(path.join(folder, name));
}

/** Answers the browser's own next question, and gives its text. */
export async function answer(page: Page, reply: "accept" | "dismiss", cause: () => Promise<unknown>) {
  const asked = page.waitForEvent("dialog").then(async (dialog) => {
    await dialog[reply]();
    return dialog.message();
  });
  await cause();
  return asked;
}

export async function downloadBy(page: Page, control: Locator) {
  const [file] = await Promise.all([page.waitForEvent("download"), control.click()]);
  return file;
}
