// Checks that the account has Workers Paid and an R2 subscription. Wrangler would find that one is missing
// only after it has created resources.

import { randomBytes } from "node:crypto";
import * as v from "valibot";
import { messageOf, VarveError } from "../../shared/errors.ts";
import type { Account } from "./account.ts";
import { callCloudflare, isRefusal, REFUSALS } from "./api.ts";
import { type Deployment, inherited } from "./configuration.ts";

type Lack = "freePlan" | "noR2Subscription";

function remedyFor(lack: Lack, { id }: Account): string {
  const dashboard = `https://dash.cloudflare.com/${id}`;
  return lack === "freePlan"
    ? `This account is on Workers Free, whose CPU time is too short for Varve. Choose Workers Paid at ${dashboard}/workers/plans`
    : `This account has no R2 subscription. Add one at ${dashboard}/r2/overview`;
}

/** What to do about a refusal that wrangler met, if it is one of these two. */
export function remedyForCode(code: number | undefined, account: Account): string | undefined {
  const lack = (["freePlan", "noR2Subscription"] as const).find((kind) => REFUSALS[kind].includes(code ?? 0));
  return lack && remedyFor(lack, account);
}

/**
 * `[lack]` if Cloudflare refuses the call for that reason. Other failures are ignored: the deploy itself will
 * report them.
 */
function isRefusedFor(lack: Lack, call: Promise<unknown>): Promise<Lack[]> {
  return call.then(
    () => [],
    (error: unknown) => (isRefusal(error, lack) ? [lack] : []),
  );
}

/**
 * Wrangler's token may not read the account's plan. So this uploads an empty Worker with Varve's limits and no
 * address, which Workers Free refuses, and deletes it at once.
 */
async function tryLimits(account: Account, limits: object): Promise<void> {
  const name = `varve-plan-check-${randomBytes(4).toString("hex")}`;
  const form = new FormData();
  form.set("metadata", JSON.stringify({ main_module: "index.js", compatibility_date: "2026-01-01", limits }));
  const code = "export default { fetch: () => new Response() };";
  form.set("index.js", new Blob([code], { type: "application/javascript+module" }), "index.js");
  // Ctrl-C must not come between the two calls.
  const api = { ...account, signal: undefined };
  const path = `/workers/scripts/${name}`;
  const remove = (): Promise<unknown> => callCloudflare(api, path, v.unknown(), { method: "DELETE" });
  try {
    await callCloudflare(api, path, v.unknown(), { method: "PUT", form });
  } catch (error) {
    // The upload may have worked although its answer was lost. If it did not, the deletion fails, which is
    // harmless.
    if (!isRefusal(error, "freePlan")) await remove().catch(() => undefined);
    throw error;
  }
  await remove().catch((error: unknown) =>
    account.warn(`Delete the empty Worker ${name} in the dashboard: ${messageOf(error)}`),
  );
}

/** For a first deploy. Names all that the account lacks at once. */
export async function checkRequirements(account: Account, deployment: Deployment): Promise<void> {
  const limits = inherited(deployment, "limits");
  const lacks = [
    ...(limits ? await isRefusedFor("freePlan", tryLimits(account, limits)) : []),
    ...(await isRefusedFor("noR2Subscription", callCloudflare(account, "/r2/buckets", v.unknown()))),
  ];
  if (lacks.length === 0) return;
  const remedies = lacks.map((lack) => remedyFor(lack, account));
  throw new VarveError(
    "OperationAborted",
    [...remedies, "Nothing was created. Then run this again."].join("\n"),
  );
}
