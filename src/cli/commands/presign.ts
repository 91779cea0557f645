import { type Command, Option } from "commander";
import { type PresignOptions, presign } from "../../client/index.ts";
import { MAX_PRESIGN_SECONDS } from "../../client/sign.ts";
import { wholeNumber } from "../arguments.ts";
import type { Context } from "../context.ts";
import { parseRemote } from "../transfer/location.ts";

export function addPresign(program: Command, context: Context): void {
  program
    .command("presign")
    .description("print a link that works without credentials for a while")
    .argument("<location>", "s3://bucket/key")
    .option("--expires-in <seconds>", "how long it works", wholeNumber(1, MAX_PRESIGN_SECONDS), 3600)
    .addOption(
      new Option("--method <method>", "what it allows")
        .choices(["GET", "HEAD", "PUT", "DELETE"])
        .default("GET"),
    )
    .option("--version-id <id>", "link to this version")
    .action(async (location: string, flags: Required<PresignOptions> & { versionId?: string }) => {
      const url = await presign(
        await context.connect(),
        { ...parseRemote(location), versionId: flags.versionId },
        flags,
      );
      context.answer({ url, expires_at: new Date(Date.now() + flags.expiresIn * 1000) }, url);
    });
}
