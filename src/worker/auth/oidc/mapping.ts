// Decides from a person's claims whether they may sign in, and which groups they get. It does no I/O, so the admin
// API's preview and a real sign-in always agree.

import type { MappingRule, Preview, ProviderKind } from "../../../contract/sign-in.ts";
import { Glob } from "../../access/index.ts";

export type Claims = Record<string, unknown>;

/** What mapping needs to know of the provider that vouches for the claims. */
export interface ClaimsProvider {
  id: string;
  kind: ProviderKind;
  issuer: string;
  allowed_domains: readonly string[];
}

export const GOOGLE_ISSUER = "https://accounts.google.com";
const GOOGLE_OWN_DOMAINS = ["gmail.com", "googlemail.com"];

type Verdict = Preview["rules"][number];

/** Entra never sends email_verified. Its optional claim xms_edov says the same. */
function verifiedEmail(claims: Claims, provider: ClaimsProvider | null): string | null {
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

export function isGoogle({ kind, issuer }: ClaimsProvider): boolean {
  return kind === "google" || issuer.replace(/\/$/, "") === GOOGLE_ISSUER;
}

/**
 * The domain whose owner controls the account. Anyone can open a personal Google account on a company's
 * address and keep it after leaving. Google verifies that address, but sends `hd` only for a managed account.
 */
function managingDomain(claims: Claims, provider: ClaimsProvider | null, email: string): string | null {
  const domain = domainOf(email);
  if (!provider || !isGoogle(provider) || GOOGLE_OWN_DOMAINS.includes(domain)) return domain;
  return typeof claims.hd === "string" && claims.hd !== "" ? lowerAscii(claims.hd) : null;
}

function member(parent: unknown, name: string): unknown {
  return typeof parent === "object" && parent !== null
    ? new Map(Object.entries(parent)).get(name)
    : undefined;
}

/**
 * The values of a claim. `claim` is tried as a name first and then as a dotted path, since names may be URLs with
 * dots.
 */
export function claimValues(claims: Claims, claim: string): string[] {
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

function judge(rule: MappingRule, claims: Claims, email: string | null, isManaged: boolean): Verdict {
  if (rule.claim === "email" && email === null)
    return { matched: false, reason: "There is no verified address." };
  if (rule.claim === "email" && rule.match !== "exact" && !isManaged)
    return { matched: false, reason: "A personal Google account matches only by its exact address." };
  const values = rule.claim === "email" && email !== null ? [email] : claimValues(claims, rule.claim);
  if (values.length === 0) return { matched: false, reason: `There is no claim ${rule.claim}.` };
  const hit = values.find((value) => matches(rule, value));
  return hit === undefined
    ? { matched: false, reason: `${rule.claim} does not match ${rule.value}.` }
    : { matched: true, reason: `${rule.claim} has ${hit}.` };
}

/** Without a provider, as Preview allows, every rule is tried. */
export function mapClaims(
  claims: Claims,
  provider: ClaimsProvider | null,
  rules: readonly MappingRule[],
): Preview {
  const email = verifiedEmail(claims, provider);
  const manager = email === null ? null : managingDomain(claims, provider, email);
  const domains = provider?.allowed_domains ?? [];
  const isAllowed = (domain: string | null): boolean => domain !== null && domains.includes(domain);
  const groups = new Set<string>();
  let stopped = false;
  const verdicts = rules.map((rule): Verdict => {
    if (stopped) return { matched: false, reason: "An earlier rule stopped the search." };
    if (provider && rule.provider !== null && rule.provider !== provider.id) {
      return { matched: false, reason: `The rule is for ${rule.provider} only.` };
    }
    const verdict = judge(rule, claims, email, manager !== null);
    for (const group of verdict.matched ? rule.groups : []) groups.add(group);
    stopped = verdict.matched && rule.stop;
    return verdict;
  });
  return {
    admitted: domains.length === 0 || (isAllowed(email && domainOf(email)) && isAllowed(manager)),
    verified_email: email,
    groups: [...groups],
    rules: verdicts,
  };
}
