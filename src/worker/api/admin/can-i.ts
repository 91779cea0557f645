// "May this user do this, and which rule decides?", answered by the evaluator that answers real requests.

import {
  type Check,
  type CheckResult,
  type CheckResults,
  OwnChecks,
  UserChecks,
} from "../../../contract/access.ts";
import { ACTION_NAMES, type Action, VERBS } from "../../../contract/actions.ts";
import { VarveError } from "../../../shared/errors.ts";
import { levelOf } from "../../access/actions.ts";
import {
  type AccessRequest,
  ANONYMOUS,
  type Caller,
  callerQuery,
  type Decision,
  decide,
  maySeeKey,
  type Origin,
  ROOT,
} from "../../access/index.ts";
import { pathOf } from "../../access/request.ts";
import { noSuchRole, roleCaller, roleQuery } from "../../access/roles.ts";
import { spellAction } from "../../access/rule-check.ts";
import { noSuchUser, userQuery } from "../../access/users.ts";
import { combine, constant, json, type Query, sql } from "../../core/database.ts";
import type { Exchange } from "../../core/exchange.ts";
import { bucketsQuery } from "../../store/buckets.ts";
import type { Version } from "../../store/model.ts";
import { versionQuery } from "../../store/versions.ts";
import { signedIn } from "../caller.ts";
import { parseBody, route } from "../http.ts";
import { asAdmin } from "./admin.ts";

function actionOf({ action: written, bucket, key, version_id }: Check, field: string): Action {
  const word = spellAction(written);
  const onBucket = key ? "s3:PutObjectAcl" : "s3:PutBucketPolicy";
  const typical = new Map<string, Action>([
    ["read", version_id ? "s3:GetObjectVersion" : "s3:GetObject"],
    ["write", "s3:PutObject"],
    ["delete", version_id ? "s3:DeleteObjectVersion" : "s3:DeleteObject"],
    ["list", bucket ? "s3:ListBucket" : "s3:ListAllMyBuckets"],
    ["admin", bucket ? onBucket : "varve:Admin"],
  ]);
  const action = typical.get(word) ?? ACTION_NAMES.find((name) => name === word);
  if (!action) {
    const expected = `${VERBS.join(", ")} or one action such as s3:GetObject`;
    throw new VarveError("InvalidArgument", `${field}.action: Expected ${expected}, not "${written}".`);
  }
  if (!bucket && levelOf(action) !== "deployment") {
    throw new VarveError("InvalidArgument", `${field}.bucket is required for ${action}.`);
  }
  return action;
}

/** The requests that the checks stand for, with their buckets and objects as they are now. */
async function requestsFor({ runtime }: Exchange, checks: Check[]): Promise<AccessRequest[]> {
  const asked = checks.map((check, index) => ({ ...check, action: actionOf(check, `checks.${index}`) }));
  const lookups = asked.map(({ action, bucket, key, version_id }): Query<Version | null> => {
    const isObject = bucket && key && levelOf(action) === "object";
    return isObject ? versionQuery(bucket, { key, versionId: version_id }) : constant(null);
  });
  const names = json(asked.map(({ bucket }) => bucket));
  const { buckets, versions } = await runtime.db.read(
    combine({
      buckets: bucketsQuery(sql`WHERE name IN (SELECT value FROM json_each(${names}))`),
      versions: combine<Record<number, Version | null>>(lookups),
    }),
  );
  return asked.map(({ action, bucket, key = "", version_id }, index) => {
    const level = levelOf(action);
    if (level === "deployment") return { action };
    return {
      action,
      bucket: buckets.find(({ name }) => name === bucket) ?? bucket,
      key: level === "bucket" ? undefined : key,
      object: versions[index]?.contentId ? versions[index] : undefined,
      versionId: version_id,
    };
  });
}

function toCheckResult(request: AccessRequest, { allowed, decidedBy }: Decision): CheckResult {
  const verdict = allowed ? "Allowed" : "Denied";
  return {
    action: request.action,
    resource: pathOf(request) || "*",
    allowed,
    decided_by: decidedBy,
    reason: decidedBy ? `${verdict} by ${decidedBy.description}.` : "Denied, because nothing allows it.",
  };
}

/**
 * Ignores the stored object unless the caller may list its key, so that the answer does not reveal that it
 * exists.
 */
function decideWithoutRevealing(origin: Origin, caller: Caller, request: AccessRequest): Decision {
  const { bucket, key = "" } = request;
  const known = typeof bucket === "object" && maySeeKey(origin, caller, bucket, key);
  return decide(origin, caller, known ? request : { ...request, object: undefined });
}

async function checkOwn(exchange: Exchange): Promise<CheckResults> {
  const { caller, body } = await signedIn(exchange);
  const requests = await requestsFor(exchange, parseBody(OwnChecks, body).checks);
  return {
    user: caller.name,
    results: requests.map((request) =>
      toCheckResult(request, decideWithoutRevealing(exchange, caller, request)),
    ),
  };
}

/** Null for a user who is disabled. */
async function callerNamed({ runtime }: Exchange, name: string): Promise<Caller | null> {
  const builtIn = [ROOT, ANONYMOUS].find((caller) => caller.name === name.toLowerCase());
  if (builtIn) return builtIn;
  const [, roleName] = /^role\/(.*)/s.exec(name) ?? [];
  if (roleName !== undefined) {
    const role = await runtime.db.read(roleQuery(roleName));
    if (!role) throw noSuchRole(roleName);
    return roleCaller(role);
  }
  const { user, caller } = await runtime.db.read(
    combine({ user: userQuery(name), caller: callerQuery(sql`(SELECT id FROM users WHERE name = ${name})`) }),
  );
  if (!user) throw noSuchUser(name);
  return caller;
}

async function checkUser(exchange: Exchange): Promise<CheckResults> {
  const { body } = await asAdmin(exchange);
  const { user, checks, source_ip, secure_transport, headers } = parseBody(UserChecks, body);
  const [subject, requests] = await Promise.all([callerNamed(exchange, user), requestsFor(exchange, checks)]);
  const origin = {
    clientIp: source_ip ?? exchange.clientIp,
    secure: secure_transport ?? exchange.secure,
    request: { headers: new Headers(headers) },
  };
  const disabled: Decision = {
    allowed: false,
    decidedBy: { kind: "built-in", description: "being disabled" },
  };
  return {
    user: subject?.name ?? user,
    results: requests.map((request) =>
      toCheckResult(request, subject ? decide(origin, subject, request) : disabled),
    ),
  };
}

export const checkRoutes = [route("POST", "/can-i", checkOwn), route("POST", "/admin/can-i", checkUser)];
