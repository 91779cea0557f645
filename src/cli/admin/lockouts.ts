import type { Command } from "commander";
import { clearAllLockouts, clearLockout, listLockouts } from "../../client/index.ts";
import { usageError } from "../arguments.ts";
import type { Context } from "../context.ts";
import { table } from "../output/format.ts";

export function addLockouts(admin: Command, context: Context): void {
  const lockouts = admin
    .command("lockouts")
    .alias("lockout")
    .description("list and clear the addresses that sent wrong credentials");

  lockouts
    .command("list", { isDefault: true })
    .description("list the addresses, those that are locked out first")
    .action(async () => {
      const all = await listLockouts(await context.connect());
      const rows = all.map((one) => [one.address, String(one.failures), one.locked_until ?? "-"]);
      const lines = table([["ADDRESS", "FAILURES", "LOCKED UNTIL"], ...rows]);
      context.answer({ lockouts: all }, ...(all.length > 0 ? lines : ["No address has failed lately."]));
    });

  lockouts
    .command("clear [address]")
    .description("forget an address's failures, which ends its lock-out")
    .option("--all", "every address")
    .action(async (address: string | undefined, { all = false }: { all?: boolean }) => {
      if (all ? address !== undefined : !address) throw usageError("Give either an address or --all.");
      const client = await context.connect();
      await (address ? clearLockout(client, address) : clearAllLockouts(client));
      context.answer({ cleared: address ?? "all" }, `Cleared ${address ?? "all addresses"}.`);
    });
}
