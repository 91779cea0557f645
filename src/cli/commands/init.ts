// `varve init`: writes a folder with the built Worker, the migrations and a wrangler.toml. `--upgrade`
// replaces the first two, and only adds to the user's wrangler.toml.

import { appendFile, cp, readdir, readFile, rename, rm, stat, writeFile } from "node:fs/promises";
import path from "node:path";
import { type Command, InvalidArgumentError, Option } from "commander";
import { readTextFile, unlessMissing } from "../../local/files.ts";
import { PACKAGE_ROOT, readManifest, WRANGLER_CONFIG } from "../../local/layout.ts";
import { copyModules, currentWorker } from "../../local/prebuilt.ts";
import { VarveError } from "../../shared/errors.ts";
import type { Context } from "../context.ts";
import {
  CONFIGURATION_NAMES,
  defaultName,
  parseConfiguration,
  STORE_NAMES,
} from "../deploy/configuration.ts";
import { type Upgrade, upgradeConfiguration } from "../deploy/upgrade.ts";
import { shellWord } from "../output/format.ts";

interface InitFlags {
  name: string;
  upgrade?: boolean;
  button?: boolean;
}

const DEFAULT_NAME = "varve";
const WORKER_FOLDER = "worker";
/** A deploy takes its token and its keys from .env, .env.staging and the like. */
const IGNORED = ["node_modules", ".wrangler", ".dev.vars", ".env", ".env.*", "wrangler.resolved-*.toml"];

/** Resources are named after the Worker, with suffixes, within R2's 63 characters. */
function workerName(text: string): string {
  if (/^[a-z][a-z0-9-]{0,49}$/.test(text) && !text.endsWith("-")) return text;
  throw new InvalidArgumentError(
    "Give up to 50 lower-case letters, digits and dashes, starting with a letter.",
  );
}

/** The project's own configuration, with the built Worker in place of the sources. */
async function configuration(name: string): Promise<string> {
  const sections = (await readFile(WRANGLER_CONFIG, "utf8")).split(/\r?\n\r?\n/);
  return sections
    .filter((section) => !/^\[build\]/m.test(section))
    .join("\n\n")
    .replace(/^main = .*/m, `main = "${WORKER_FOLDER}/index.js"`)
    .replaceAll(/^(name|queue) = "varve/gm, `$1 = "${name}`);
}

/**
 * Cloudflare's deploy button wants a name and an id for each resource, and replaces the ids. Wrangler would give
 * those resources to every environment too, unless the file declares one.
 */
function forButton(text: string, name: string): string {
  const defaults = {
    BLOBS: `bucket_name = "${defaultName(name, "BLOBS")}"`,
    DB: `database_name = "${defaultName(name, "DB")}"\ndatabase_id = "00000000-0000-0000-0000-000000000000"`,
    KV: `id = "${"0".repeat(32)}"`,
  };
  const named = STORE_NAMES.reduce(
    (result, store) => result.replace(`binding = "${store}"`, (line) => `${line}\n${defaults[store]}`),
    text.replace(
      /^(#.*\r?\n)*(?=\[\[r2_buckets\]\])/m,
      "# The deploy button creates these, and fills in their ids.\n",
    ),
  );
  return `${named}\n# Keep this: without it, "wrangler deploy --env" would share the resources above.\n[env.staging]\n`;
}

/** The files that the user may edit afterwards. `init` writes each only if it is missing. */
async function ownFiles({ name, button }: InitFlags): Promise<Record<string, string>> {
  const { dependencies, devDependencies, cloudflare } = readManifest();
  const manifest = {
    name,
    private: true,
    devDependencies: { node: devDependencies.node, wrangler: dependencies.wrangler },
    ...(button && { cloudflare }),
  };
  const text = await configuration(name);
  const secrets = Object.keys(cloudflare.bindings).map((secret) => `${secret}=\n`);
  return {
    "wrangler.toml": button ? forButton(text, name) : text,
    "package.json": `${JSON.stringify(manifest, null, 2)}\n`,
    ...(button && { ".dev.vars.example": secrets.join("") }),
  };
}

async function writeWorker(folder: string): Promise<void> {
  const build = await currentWorker();
  await rm(path.join(folder, WORKER_FOLDER), { recursive: true, force: true });
  await copyModules(build, path.join(folder, WORKER_FOLDER));
  await cp(path.join(PACKAGE_ROOT, "migrations"), path.join(folder, "migrations"), { recursive: true });
}

async function completeGitignore(folder: string): Promise<void> {
  const file = path.join(folder, ".gitignore");
  const text = (await readTextFile(file)) ?? "";
  const present = text.split("\n").map((line) => line.trim());
  const missing = IGNORED.filter((pattern) => !present.includes(pattern));
  if (missing.length > 0) await appendFile(file, `${/[^\n]$/.test(text) ? "\n" : ""}${missing.join("\n")}\n`);
}

/** Changes nothing yet, so that a file which cannot be read stops the upgrade whole. */
async function planUpgrade(folder: string): Promise<Upgrade> {
  const file = path.join(folder, "wrangler.toml");
  const text = await readTextFile(file);
  if (!text?.includes(`${WORKER_FOLDER}/index.js`)) {
    throw new VarveError(
      "OperationAborted",
      `${folder} was not written by "varve init", so there is nothing to upgrade.`,
    );
  }
  const { name = DEFAULT_NAME } = parseConfiguration(text, file);
  return upgradeConfiguration(text, await configuration(String(name)));
}

async function applyUpgrade(context: Context, folder: string, { text, added, left }: Upgrade): Promise<void> {
  const file = path.join(folder, "wrangler.toml");
  const indented = (settings: string[]): string[] =>
    settings.flatMap((setting) => setting.split("\n")).map((line) => `  ${line}`);
  if (added.length > 0) {
    await writeFile(`${file}.new`, text, { flush: true, mode: (await stat(file)).mode });
    await rename(`${file}.new`, file);
    context.say("New in wrangler.toml:", ...indented(added), "");
  }
  if (left.length > 0) context.warn("Add these to wrangler.toml by hand:", ...indented(left));
}

async function init(context: Context, folder: string, flags: InitFlags): Promise<void> {
  const files = await ownFiles(flags);
  const present = (await unlessMissing(readdir(folder))) ?? [];
  const inTheWay = present.filter((entry) =>
    [...CONFIGURATION_NAMES, WORKER_FOLDER, "migrations"].includes(entry),
  );
  const upgrade = flags.upgrade ? await planUpgrade(folder) : null;
  if (!upgrade && inTheWay.length > 0) {
    throw new VarveError(
      "OperationAborted",
      `${folder} already has ${inTheWay.join(", ")}. Choose another folder, or pass --upgrade.`,
    );
  }
  await writeWorker(folder);
  if (upgrade) await applyUpgrade(context, folder, upgrade);
  for (const [file, text] of Object.entries(files)) {
    if (!present.includes(file)) await writeFile(path.join(folder, file), text);
  }
  await completeGitignore(folder);
  context.answer(
    { folder: path.resolve(folder), ...(upgrade && { added: upgrade.added, to_add: upgrade.left }) },
    `Wrote Varve ${readManifest().version} to ${path.resolve(folder)}. To deploy it and create its secrets:`,
    "",
    ...(flags.button
      ? ["  Publish it on GitHub or GitLab, and open https://deploy.workers.cloudflare.com/?url=REPOSITORY"]
      : [`  cd ${shellWord(folder)}`, "  varve deploy"]),
  );
}

export function addInit(program: Command, context: Context): void {
  program
    .command("init")
    .description("write a folder that is ready for wrangler deploy")
    .argument("[folder]", "where to write", ".")
    .option("--name <name>", "the Worker's name", workerName, DEFAULT_NAME)
    .option("--upgrade", "replace the Worker and the migrations, and add new settings to wrangler.toml")
    .addOption(new Option("--button", "write it for Cloudflare's deploy button").conflicts("upgrade"))
    .action((folder: string, flags: InitFlags) => init(context, folder, flags));
}
