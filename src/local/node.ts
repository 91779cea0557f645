// Miniflare and wrangler need a newer Node than the rest of Varve does. It is not a dependency of the
// package, because that would replace `node` in the npm scripts of every project that installs Varve.

import { exec } from "node:child_process";
import { existsSync } from "node:fs";
import path from "node:path";
import { promisify } from "node:util";
import { messageOf, VarveError } from "../shared/errors.ts";
import { PACKAGE_ROOT, readManifest } from "./layout.ts";

const NEEDED = { major: 22, minor: 19 };

export interface ModernNode {
  program: string;
  /** A PATH on which `node` is this program. */
  path: string;
}

/** npm's packages of Node itself, which need no install script. */
function nodePackage(): string {
  const platform = process.platform === "win32" ? "win" : process.platform;
  const prefix = platform === "darwin" && process.arch === "arm64" ? "node-bin" : "node";
  return `${prefix}-${platform}-${process.arch}@${readManifest().devDependencies.node.replace("^", "")}`;
}

async function findProgram(): Promise<string> {
  const [major = 0, minor = 0] = process.versions.node.split(".").map(Number);
  if (major > NEEDED.major || (major === NEEDED.major && minor >= NEEDED.minor)) return process.execPath;
  const ofCheckout = path.join(PACKAGE_ROOT, "node_modules/node/bin", path.basename(process.execPath));
  if (existsSync(ofCheckout)) return ofCheckout;

  const need = `Cloudflare's tools need Node ${NEEDED.major}.${NEEDED.minor} or later, and this is ${process.version}.`;
  process.stderr.write(`${need} Using ${nodePackage()} from npm, which is downloaded once.\n`);
  try {
    const command = `npm exec --yes --prefer-offline --package=${nodePackage()} -- node -p process.execPath`;
    return (await promisify(exec)(command)).stdout.trim();
  } catch (cause) {
    throw new VarveError("ServiceUnavailable", `${need} Install a newer Node. ${messageOf(cause)}`, {
      cause,
    });
  }
}

let found: Promise<string> | undefined;

export async function modernNode(): Promise<ModernNode> {
  found ??= findProgram();
  const program = await found;
  return { program, path: [path.dirname(program), process.env.PATH].join(path.delimiter) };
}
