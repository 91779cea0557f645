// Validates and normalises a role's settings. Above all it refuses a role that a stranger's token could assume.

import type * as v from "valibot";
import { type RoleChange, type RoleSettings, SESSION_SECONDS } from "../../../contract/roles.ts";
import { VarveError } from "../../../shared/errors.ts";
import { checkRules } from "../../access/rule-check.ts";
import { checkIssuerUrl } from "../oidc/providers.ts";

const NO_TOKENS = { issuer: null, audience: null, claims: {} };

const DEFAULTS: RoleSettings = {
  description: "",
  ...NO_TOKENS,
  users: [],
  groups: [],
  max_session_seconds: SESSION_SECONDS.usual,
  rules: [],
};

/** Claims that prove nothing about who is calling: every token of the issuer has them, or can ask for any value. */
const COMMON_CLAIMS = ["iss", "aud", "exp", "nbf", "iat", "jti"];
/**
 * Patterns that match anyone: only wildcards, or a GitHub or GitLab subject with wildcards for the whole repository.
 */
const ANYONE = /^[*?]+$|^(repo|project_path):[*?/]+(:|$)/;

/** Anyone can open an account with these, and name its repositories, branches and environments as they like. */
const OPEN_ISSUERS = ["token.actions.githubusercontent.com", "gitlab.com"];
/**
 * These issuers' claims that start with the owner's name, or are an id. `job_workflow_ref` is not one of them,
 * because strangers can call a reusable workflow.
 */
const OWNER_CLAIM =
  /^(sub|workflow_ref|(repository(_owner)?|enterprise)(_id)?|(job_)?(project|namespace)_(path|id))$/;

function namesOwner([claim, pattern]: [string, string]): boolean {
  const [owner = ""] = pattern.replace(/^\w+:/, "").split(/[/@:]/);
  return OWNER_CLAIM.test(claim) && !/[*?]/.test(owner);
}

type Refuse = (field: string, problem: string) => VarveError;

/** Checks which tokens the role trusts. Returns its issuer's URL, or null if it trusts none. */
function checkTrust({ issuer, audience, claims }: RoleSettings, refuse: Refuse): string | null {
  const patterns = Object.entries(claims);
  if (issuer === null) {
    if (audience === null && patterns.length === 0) return null;
    throw refuse("issuer", "A role with an audience or claims needs one");
  }
  if (audience === null) throw refuse("audience", "A role with an issuer needs one, such as varve");
  if (patterns.every(([claim, pattern]) => COMMON_CLAIMS.includes(claim) || ANYONE.test(pattern))) {
    throw refuse(
      "claims",
      'Name a claim that only your own tokens have, such as {"sub": "repo:acme/app:*"}. ' +
        "A public issuer signs for everyone",
    );
  }
  const url = checkIssuerUrl(issuer, (problem) => refuse("issuer", `It ${problem}`));
  const { hostname } = new URL(url);
  if (OPEN_ISSUERS.includes(hostname) && !patterns.some(namesOwner)) {
    throw refuse(
      "claims",
      `${hostname} signs for everyone, and a stranger's job could match these. ` +
        "Spell out the owner in sub, repository or project_path, or give repository_id or project_id",
    );
  }
  return url;
}

/** Applies `change` to `before`. Throws `InvalidArgument` with the field's name, preceded by `fieldPrefix`. */
export function changedRoleSettings(
  change: v.InferOutput<typeof RoleChange>,
  before: RoleSettings = DEFAULTS,
  fieldPrefix = "",
): RoleSettings {
  const refuse: Refuse = (field, problem) =>
    new VarveError("InvalidArgument", `${fieldPrefix}${field}: ${problem}.`);
  const given = Object.entries(change).filter(([field, value]) => field in DEFAULTS && value !== undefined);
  const after = { ...before, ...(change.issuer === null && NO_TOKENS), ...Object.fromEntries(given) };
  const rules = checkRules(after.rules, `${fieldPrefix}rules`);
  if (rules.some(({ resources }) => resources.some((resource) => /\$\{aws:username\}/i.test(resource)))) {
    throw refuse("rules", "A role has no aws:username, so that rule would never apply");
  }
  return { ...after, issuer: checkTrust(after, refuse), rules };
}
