import type { Command } from "commander";
import { type AuditEntry, type AuditFilter, checkAccess, readAudit, whoAmI } from "../../client/index.ts";
import type { Context } from "../context.ts";
import { table } from "../output/format.ts";
import { parseRemote } from "../transfer/location.ts";
import { ruleRows } from "./input.ts";

/** Many callers share one role, so its entries also name the token's subject. */
function actorOf({ actor, detail: { subject } }: AuditEntry): string {
  return (actor ?? "-") + (typeof subject === "string" ? ` (${subject})` : "");
}

export function addInspection(admin: Command, context: Context): void {
  admin
    .command("whoami")
    .description("show whose credentials these are")
    .action(async () => {
      const me = await whoAmI(await context.connect());
      const rules = [me, ...me.groups].flatMap((holder) => holder.rules);
      const groups = me.groups.map(({ name }) => name).join(", ") || "none";
      context.answer(
        me,
        ...table([
          ["User:", me.name + (me.admin ? " (admin)" : "")],
          ["Groups:", groups],
          ...ruleRows(rules),
        ]),
      );
    });

  admin
    .command("can <user> <action> [location]")
    .description("tell whether a user may do something, and why; exits with 1 if not")
    .action(async (user: string, action: string, location: string | undefined) => {
      const { bucket, key } = location === undefined ? {} : parseRemote(location);
      const answer = await checkAccess(await context.connect(), {
        user,
        checks: [{ action, bucket, key: key || undefined }],
      });
      context.failed = answer.results.some(({ allowed }) => !allowed);
      context.answer(
        answer,
        ...answer.results.map(({ allowed, reason }) => `${allowed ? "Yes" : "No"}. ${reason}`),
      );
    });

  admin
    .command("audit")
    .description("show the audit log, newest first")
    .option("--kind <kind>", "admin, change, login, failure or denial")
    .option("--actor <user>", "by this user")
    .option("--since <time>", "such as 2030-01-31")
    .option("--limit <count>", "entries to show")
    .action(async (filter: AuditFilter) => {
      const page = await readAudit(await context.connect(), filter);
      const rows = page.entries.map((entry) => [
        entry.time,
        entry.kind,
        actorOf(entry),
        entry.ip,
        entry.action,
        entry.target ?? "",
      ]);
      context.answer(page, ...table([["TIME", "KIND", "ACTOR", "IP", "ACTION", "TARGET"], ...rows]));
    });
}
