// What a person's claims earn them: admission, and groups. Pure, so that Preview and a real sign-in agree.

import { Glob } from "../../access/index.ts";
import type { MappingRule, Preview, ProviderKind } from "../../contract/sign-in.ts";

export type Claims = Record<string, unknown>;

/** What mapping needs to know of the provider that vouches for the claims. */
export interface Voucher {
  id: string;
  kind: ProviderKind;
  allowed_domains: readonly string[];
}

type Verdict = Preview["rules"][number];

/** Entra never sends email_verified. Its optional claim xms_edov says the same. */
function verifiedEmail(claims: Claims, provider: Voucher | null): string | null {
  const flag = claims.email_verified ?? (provider?.kind === "entra" ? claims.xms_edov : false);
  const { email } = claims;
  const verified = (flag === true || flag === "true") && typeof email === "string";
  return verified && /^[^\s@]+@[^\s@]+$/.test(email) ? lowerAscii(email) : null;
}

/** Full case folding would turn a Kelvin sign into a k, and so one domain into another. */
function lowerAscii(text: string): string {
  return text.replace(/[A-Z]/g, (letter) => letter.toLowerCase());
}

function domainOf(email: string): string {
  return email.slice(email.indexOf("@") + 1);
}

function member(parent: unknown, name: string): unknown {
  return typeof parent === "object" && parent !== null
    ? new Map(Object.entries(parent)).get(name)
    : undefined;
}

/** A whole name comes before a path, since namespaced claims are URLs, with dots of their own. */
function valuesOf(claims: Claims, claim: string): string[] {
  const found = member(claims, claim) ?? claim.split(".").reduce<unknown>(member, claims);
  return [found]
    .flat()
    .filter((value) => ["string", "number", "boolean"].includes(typeof value))
    .map(String);
}

function matches(rule: MappingRule, value: string): boolean {
  const wanted = rule.claim === "email" ? lowerAscii(rule.value) : rule.value;
  switch (rule.match) {
    case "exact":
      return value === wanted;
    case "glob":
      return Glob.parse(wanted).matches(value);
    case "email_domain":
      return domainOf(value) === wanted.replace(/^@/, "");
  }
}

function judge(rule: MappingRule, claims: Claims, email: string | null): Verdict {
  if (rule.claim === "email" && email === null)
    return { matched: false, reason: "There is no verified address." };
  const values = rule.claim === "email" && email !== null ? [email] : valuesOf(claims, rule.claim);
  if (values.length === 0) return { matched: false, reason: `There is no claim ${rule.claim}.` };
  const hit = values.find((value) => matches(rule, value));
  return hit === undefined
    ? { matched: false, reason: `${rule.claim} does not match ${rule.value}.` }
    : { matched: true, reason: `${rule.claim} has ${hit}.` };
}

/** Without a provider, as Preview allows, every rule is tried. */
export function mapClaims(claims: Claims, provider: Voucher | null, rules: readonly MappingRule[]): Preview {
  const email = verifiedEmail(claims, provider);
  const domains = provider?.allowed_domains ?? [];
  const groups = new Set<string>();
  let stopped = false;
  const verdicts = rules.map((rule): Verdict => {
    if (stopped) return { matched: false, reason: "An earlier rule stopped the search." };
    if (provider && rule.provider !== null && rule.provider !== provider.id) {
      return { matched: false, reason: `The rule is for ${rule.provider} only.` };
    }
    const verdict = judge(rule, claims, email);
    for (const group of verdict.matched ? rule.groups : []) groups.add(group);
    stopped = verdict.matched && rule.stop;
    return verdict;
  });
  return {
    admitted: domains.length === 0 || (email !== null && domains.includes(domainOf(email))),
    verified_email: email,
    groups: [...groups],
    rules: verdicts,
  };
}
