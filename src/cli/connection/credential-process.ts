// A profile's credential_process. AWS's package for it takes the command only from its own reading of the
// files, which fails on a byte-order mark or UTF-16, and hands it to a shell, which the AWS CLI does not.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { buffer } from "node:stream/consumers";
import * as v from "valibot";
import { VarveError } from "../../shared/errors.ts";
import { decodeText } from "../../shared/text.ts";
import type { Terminal } from "../context.ts";
import { shellWords } from "../shell-words.ts";
import type { Expiring } from "./renewal.ts";

const Text = v.pipe(v.string(), v.nonEmpty());
const Answer = v.pipe(
  v.string(),
  v.parseJson(),
  v.object({
    Version: v.literal(1),
    AccessKeyId: Text,
    SecretAccessKey: Text,
    SessionToken: v.nullish(v.string()),
    Expiration: v.nullish(
      v.pipe(
        v.string(),
        v.transform((text) => new Date(text)),
        v.date(),
      ),
    ),
  }),
);

export async function fromProcess(command: string, terminal: Terminal): Promise<Expiring> {
  // Windows needs its shell to run .cmd files, and its paths are full of backslashes.
  const shell = process.platform === "win32";
  const [program = "", ...args] = shell ? [command] : shellWords(command);
  const { environment: env, signal, stderr } = terminal;
  // The program may ask for a code, but must not swallow data that is piped to varve.
  const child = spawn(program, args, {
    env,
    signal,
    shell,
    stdio: [terminal.stdin.isTTY ? "inherit" : "ignore", "pipe", "pipe"],
  });
  child.stderr.pipe(stderr, { end: false });
  const [output] = await Promise.all([buffer(child.stdout), once(child, "close")]);
  if (child.exitCode !== 0)
    throw new VarveError(
      "AccessDenied",
      `It ended with ${child.signalCode ?? `exit code ${child.exitCode}`}.`,
    );
  const answer = v.safeParse(Answer, decodeText(output, "Its output"));
  // Neither the output nor the parser's message is shown: they may hold the secret.
  if (!answer.success) {
    const field = v.getDotPath(answer.issues[0]);
    throw new VarveError(
      "AccessDenied",
      field ? `Its output has no valid ${field}.` : "Its output is not a JSON object.",
    );
  }
  const { AccessKeyId, SecretAccessKey, SessionToken, Expiration } = answer.output;
  return {
    accessKeyId: AccessKeyId,
    secretAccessKey: SecretAccessKey,
    sessionToken: SessionToken || undefined,
    expiration: Expiration ?? undefined,
  };
}
