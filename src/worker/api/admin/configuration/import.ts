// POST /admin/import. An import adds and changes, never deletes, and is one commit. The `plan*` functions gather
// its steps, in an order in which each entry comes after those that it may name.

import * as v from "valibot";
import type { ImportReport } from "../../../../contract/access.ts";
import { Configuration } from "../../../../contract/configuration.ts";
import type { SignInConfiguration } from "../../../../contract/sign-in.ts";
import { VarveError } from "../../../../shared/errors.ts";
import { auditStep } from "../../../access/index.ts";
import { isSignatureParameter } from "../../../auth/index.ts";
import { importSignInSteps } from "../../../auth/oidc/administration.ts";
import { queryPairs } from "../../../core/address.ts";
import { type Database, guard, type Step, sql } from "../../../core/database.ts";
import type { Exchange } from "../../../core/exchange.ts";
import { parseBody, parseQuery } from "../../http.ts";
import { asAdmin } from "../admin.ts";
import { planBuckets } from "./buckets.ts";
import { deploymentQuery } from "./export.ts";
import { planGroups, planUsers } from "./identities.ts";
import { Plan } from "./plan.ts";
import { planRoles } from "./roles.ts";
import { planTargets } from "./targets.ts";

const ImportQuery = v.object({
  dry_run: v.pipe(
    v.optional(v.string(), "false"),
    v.toLowerCase(),
    v.picklist(["", "true", "1", "false", "0"], "Expected true or false"),
    v.transform((word) => word !== "false" && word !== "0"),
  ),
});

function isDryRun(exchange: Exchange): boolean {
  // Unknown parameters are refused, since ignoring a misspelt `dry_run` would make a real import.
  const stray = queryPairs(exchange.rawQuery).find(
    ([name]) => name !== "dry_run" && !isSignatureParameter(name),
  );
  if (stray) throw new VarveError("InvalidArgument", `${stray[0]} is not a known parameter; dry_run is.`);
  return parseQuery(ImportQuery, exchange).dry_run;
}

function planSignIn(plan: Plan, wanted: SignInConfiguration, current: SignInConfiguration): void {
  for (const provider of wanted.providers) {
    const before = current.providers.find(({ id }) => id === provider.id);
    plan.compare("provider", provider.id, before, { ...before, ...provider });
  }
  for (const [index, { groups }] of wanted.mapping_rules?.entries() ?? []) {
    for (const group of groups) plan.groupNamed(`sign_in.mapping_rules.${index}.groups`, group);
  }
  if (wanted.mapping_rules)
    plan.compare("mapping_rules", "all", { rules: current.mapping_rules }, { rules: wanted.mapping_rules });
  const linked = new Map(
    current.identities.map(({ provider, subject, user }) => [`${provider}/${subject}`, user]),
  );
  for (const [index, { provider, subject, user }] of wanted.identities.entries()) {
    const owner = plan.ownerNamed(`sign_in.identities.${index}.user`, user);
    const name = `${provider}/${subject}`;
    const holder = linked.get(name);
    plan.compare("identity", name, holder ? { user } : undefined, { user });
    if (holder && holder !== owner.name)
      plan.warnings.push(`The identity ${name} stays with ${holder}. Unlink it first to give it to ${user}.`);
  }
  plan.steps.push(...importSignInSteps(wanted));
}

/**
 * Runs the steps, so that their guards are checked, and undoes them. D1 has no ROLLBACK: only failing undoes a
 * batch.
 */
async function commitAndUndo(db: Database, steps: Step[]): Promise<void> {
  const undone = new VarveError("OperationAborted", "This was a dry run.");
  try {
    await db.write([...steps, guard(sql`false`, () => undone)]);
  } catch (error) {
    if (error !== undone) throw error;
  }
}

export async function importConfiguration(exchange: Exchange): Promise<ImportReport> {
  const { db } = exchange.runtime;
  const { caller, body } = await asAdmin(exchange);
  const dryRun = isDryRun(exchange);
  // An empty file is what a failed export leaves, and importing it must not look like success.
  if (body.length === 0)
    throw new VarveError("InvalidArgument", "The body is empty. Send an exported configuration.");
  const wanted = parseBody(Configuration, body);
  const current = await db.read(deploymentQuery());

  const plan = new Plan(current);
  planGroups(plan, wanted.groups, current.groups);
  planUsers(plan, wanted.users, current.users);
  planRoles(plan, wanted.roles, current.roles);
  planTargets(plan, wanted.targets, exchange.runtime.settings);
  planBuckets(plan, wanted.buckets, current.buckets, caller);
  planSignIn(plan, wanted.sign_in, current.signIn);

  const { steps, changes, unchanged, warnings } = plan;
  // Values may be whole documents, for which an entry of the audit log has no room.
  const audited = changes.map((change) => ({ ...change, fields: change.fields.map(({ field }) => field) }));
  const event = {
    kind: "admin",
    action: "configuration.import",
    detail: { changes: audited, unchanged },
  } as const;
  if (dryRun) await commitAndUndo(db, steps);
  else await db.commit([...steps, auditStep(exchange, caller, event)]);
  return { dry_run: dryRun, changes, unchanged, warnings };
}
