import type { Command } from "commander";
import { type CreatedUser, changeKey, createKey, deleteKey, getUser, rotateKey } from "../../client/index.ts";
import { wholeNumber } from "../arguments.ts";
import type { Context } from "../context.ts";
import { table } from "../output/format.ts";

const HOURS_A_YEAR = 8760;

export function secretLines(key: Pick<CreatedUser, "access_key_id" | "secret_access_key">): string[] {
  return [
    "Save this key now. Its secret is not shown again.",
    `AWS_ACCESS_KEY_ID=${key.access_key_id}`,
    `AWS_SECRET_ACCESS_KEY=${key.secret_access_key}`,
  ];
}

export function addKeys(admin: Command, context: Context): void {
  const keys = admin.command("keys").alias("key").description("users' access keys");

  keys
    .command("list <user>")
    .description("list a user's keys")
    .action(async (user: string) => {
      const found = (await getUser(await context.connect(), user)).keys;
      const rows = found.map((key) => [
        key.access_key_id,
        key.status,
        key.expires_at ?? "never",
        key.last_used_at ?? "never",
        key.description,
      ]);
      context.answer(
        { keys: found },
        ...table([["KEY", "STATUS", "EXPIRES", "LAST USED", "DESCRIPTION"], ...rows]),
      );
    });

  keys
    .command("create <user>")
    .description("give a user another key")
    .option("--description <text>", "what it is for")
    .option("--expires <time>", "such as 2030-01-31 or 2030-01-31T12:00:00Z")
    .action(async (user: string, { description, expires }: { description?: string; expires?: string }) => {
      const key = await createKey(await context.connect(), user, { description, expires_at: expires });
      context.answer(key, ...secretLines(key));
    });

  keys
    .command("rotate <user> <key>")
    .description("make a new key, and let the old one expire")
    .option("--overlap-hours <hours>", "how long the old key still works", wholeNumber(0, HOURS_A_YEAR), 24)
    .action(async (user: string, id: string, { overlapHours }: { overlapHours: number }) => {
      const key = await rotateKey(await context.connect(), user, id, {
        overlap_seconds: overlapHours * 3600,
      });
      context.answer(key, ...secretLines(key));
    });

  for (const [verb, disabled] of Object.entries({ disable: true, enable: false })) {
    keys
      .command(`${verb} <user> <key>`)
      .description(`${verb} a key`)
      .action(async (user: string, id: string) => {
        const key = await changeKey(await context.connect(), user, id, { disabled });
        context.answer(key, `The key ${id} is ${key.status}.`);
      });
  }

  keys
    .command("delete <user> <key>")
    .description("delete a key")
    .action(async (user: string, id: string) => {
      await deleteKey(await context.connect(), user, id);
      context.answer({ deleted: id }, `Deleted the key ${id}.`);
    });
}
