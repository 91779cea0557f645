// Runs `varve` and wrangler as programs. They get an environment of their own, which points at the stand-in.

import { spawn } from "node:child_process";
import { once } from "node:events";
import path from "node:path";
import { text } from "node:stream/consumers";
import { OFFLINE_ENVIRONMENT, wranglerProgram } from "../../src/local/build.ts";
import { folderWith } from "../cli/support.ts";
import { type Cloudflare, TOKEN } from "./cloudflare.ts";

export const VARVE = [process.execPath, path.resolve("src/cli/main.ts")];
export const WRANGLER = [process.execPath, wranglerProgram()];

export interface RunOptions {
  environment?: Record<string, string | undefined>;
  /** Runs it on a terminal, and types each answer when its question appears. */
  answers?: [question: string, answer: string][];
}

export function environmentFor(cloudflare: Cloudflare) {
  return {
    ...OFFLINE_ENVIRONMENT,
    PATH: [path.dirname(process.execPath), process.env.PATH].join(path.delimiter),
    HOME: folderWith(),
    NO_COLOR: "1",
    CLOUDFLARE_API_BASE_URL: cloudflare.url,
    CLOUDFLARE_API_TOKEN: TOKEN,
  };
}

export async function runIn(
  cloudflare: Cloudflare,
  cwd: string,
  words: string[],
  { environment, answers }: RunOptions = {},
) {
  const onTerminal = ["script", "-qec", words.map((word) => `'${word}'`).join(" "), "/dev/null"];
  const [program = "", ...args] = answers ? onTerminal : words;
  const env = { ...environmentFor(cloudflare), ...environment };
  const child = spawn(program, args, { cwd, env, timeout: 170_000 });
  const pending = [...(answers ?? [])];
  let out = "";
  child.stdout.on("data", (chunk) => {
    out += chunk;
    if (pending[0] && out.includes(pending[0][0])) child.stdin.write(pending.shift()?.[1]);
  });
  const [err, [code]] = await Promise.all([text(child.stderr), once(child, "close")]);
  return { code, out, err, all: out + err };
}
