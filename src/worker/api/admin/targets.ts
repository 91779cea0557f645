// Routes for targets. Creating one fires `target_created`, which adds its feed. Deleting one fires
// `target_deleted` and `replication_ended`, which remove the feed and all that was waiting to be sent.

import { targetArn } from "../../../contract/target-arn.ts";
import {
  type CreatedTarget,
  NewTarget,
  TARGET_CHANGES,
  type TargetInfo,
  type TargetList,
  type TargetTest,
} from "../../../contract/targets.ts";
import { toVarveError } from "../../../shared/errors.ts";
import { isoTime } from "../../../shared/time.ts";
import { auditStep, type Caller } from "../../access/index.ts";
import { openTargetSecret } from "../../access/targets.ts";
import { toBase64 } from "../../core/bytes.ts";
import { combine, type Step } from "../../core/database.ts";
import type { Exchange } from "../../core/exchange.ts";
import { randomBytes } from "../../core/ids.ts";
import type { Runtime } from "../../core/runtime.ts";
import { kindOf } from "../../jobs/targets/kinds.ts";
import { SECRET_PREFIX } from "../../jobs/targets/post.ts";
import { statusesQuery } from "../../jobs/targets/status.ts";
import { noteError, noteSuccess, retryNow, wakeTargets } from "../../store/targets/feeds.ts";
import {
  blankTarget,
  changeTargetSteps,
  createTargetSteps,
  deleteTargetSteps,
  isSlack,
  noSuchTarget,
  TARGET_USES,
  type Target,
  targetQuery,
  targetsQuery,
} from "../../store/targets/records.ts";
import { type PathParameters, parseBody, route } from "../http.ts";
import { asAdmin } from "./admin.ts";
import { withSettings } from "./target-secrets.ts";

/** An admin's request about one target. */
interface TargetRequest {
  caller: Caller;
  target: Target;
}

async function readTargetInfos({ db }: Runtime, targets: Target[]): Promise<TargetInfo[]> {
  const { statuses, uses } = await db.read(combine({ statuses: statusesQuery(targets), uses: TARGET_USES }));
  return statuses.map(({ target: { name, settings, createdAt }, status }) => ({
    name,
    arn: targetArn(settings.kind, name),
    ...settings,
    created_at: isoTime(createdAt),
    used_by: uses.filter(({ target }) => target === name).map(({ bucket }) => bucket),
    ...status,
  }));
}

async function readTargetInfo(runtime: Runtime, target: Target): Promise<TargetInfo> {
  const [info] = await readTargetInfos(runtime, [target]);
  if (!info) throw noSuchTarget(target.name);
  return info;
}

async function authorizeTargetRequest(
  exchange: Exchange,
  { name = "" }: PathParameters,
): Promise<TargetRequest & { body: Uint8Array }> {
  const { caller, body, found: target } = await asAdmin(exchange, targetQuery(name));
  if (!target) throw noSuchTarget(name);
  return { caller, body, target };
}

/** Commits with an audit entry. That shows only the URL's origin, since the path or query may hold a token. */
async function commitAudited(
  exchange: Exchange,
  { caller, target }: TargetRequest,
  action: string,
  steps: Step[],
  more: object = {},
): Promise<void> {
  const detail = { ...target.settings, url: new URL(target.settings.url).origin, ...more };
  const event = { kind: "admin", action, target: target.name, detail } as const;
  await exchange.runtime.db.commit([...steps, auditStep(exchange, caller, event)]);
}

async function listTargets(exchange: Exchange): Promise<TargetList> {
  return {
    targets: await readTargetInfos(exchange.runtime, (await asAdmin(exchange, targetsQuery())).found),
  };
}

async function getTarget(exchange: Exchange, path: PathParameters): Promise<TargetInfo> {
  return readTargetInfo(exchange.runtime, (await authorizeTargetRequest(exchange, path)).target);
}

async function createTarget(exchange: Exchange): Promise<CreatedTarget> {
  const { runtime } = exchange;
  const { caller, body } = await asAdmin(exchange);
  const { name, ...given } = parseBody(NewTarget, body);
  const lacksSecret = given.kind === "webhook" && given.secret === undefined && !isSlack(given);
  const made = lacksSecret ? { secret: SECRET_PREFIX + toBase64(randomBytes(32)) } : {};
  const target = withSettings(runtime.settings, blankTarget(name), { ...given, ...made });
  await commitAudited(exchange, { caller, target }, "target.create", createTargetSteps(target));
  return { ...(await readTargetInfo(runtime, target)), ...made };
}

/** The backlog is kept, and is retried at once with the new address or secret. */
async function changeTarget(exchange: Exchange, path: PathParameters): Promise<TargetInfo> {
  const { runtime } = exchange;
  const { caller, target: before, body } = await authorizeTargetRequest(exchange, path);
  const change = parseBody(TARGET_CHANGES[before.settings.kind], body);
  const target = withSettings(runtime.settings, before, { ...before.settings, ...change });
  const detail = { secret_changed: target.sealedSecret !== before.sealedSecret };
  await commitAudited(
    exchange,
    { caller, target },
    "target.update",
    changeTargetSteps(before, target),
    detail,
  );
  runtime.defer("wake a target", wakeTargets(runtime, [target.id]));
  return readTargetInfo(runtime, target);
}

async function deleteTarget(exchange: Exchange, path: PathParameters): Promise<void> {
  const request = await authorizeTargetRequest(exchange, path);
  const { used_by, backlog } = await readTargetInfo(exchange.runtime, request.target);
  await commitAudited(exchange, request, "target.delete", deleteTargetSteps(request.target, used_by), {
    backlog,
  });
}

/** If the test passes, the target's backlog is retried at once. */
async function testTarget(exchange: Exchange, path: PathParameters): Promise<TargetTest> {
  const { runtime } = exchange;
  const request = await authorizeTargetRequest(exchange, path);
  const { target } = request;
  let error: string | null = null;
  try {
    await kindOf(target.settings.kind).test(runtime, target, openTargetSecret(runtime.settings, target));
  } catch (failure) {
    error = toVarveError(failure).message;
  }
  const ok = error === null;
  const steps =
    error === null ? [noteSuccess(target.id), retryNow(target.id)] : [noteError(target.id, error)];
  await commitAudited(exchange, request, "target.test", steps, { ok });
  if (ok) runtime.defer("wake a target", wakeTargets(runtime, [target.id]));
  return { ok, error };
}

export const targetRoutes = [
  route("GET", "/admin/targets", listTargets),
  route("POST", "/admin/targets", createTarget),
  route("GET", "/admin/targets/:name", getTarget),
  route("PATCH", "/admin/targets/:name", changeTarget),
  route("DELETE", "/admin/targets/:name", deleteTarget),
  route("POST", "/admin/targets/:name/test", testTarget),
];
