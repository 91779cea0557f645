// Signing in, sessions, identity providers, share links and lock-outs. Paths are below /_/api.

import * as v from "valibot";
import { text } from "./schemas.ts";

/** With a session cookie, every request but GET and HEAD must carry this header, with any value. */
export const CSRF_HEADER = "x-varve-csrf";

/** The redirect URI to register with a provider is the deployment's origin followed by this. */
export const CALLBACK_PATH = "/_/api/admin/oauth/callback";

function word<const Words extends string[]>(...words: Words): v.GenericSchema<string, Words[number]> {
  return v.pipe(v.string(), v.trim(), v.toLowerCase(), v.picklist(words));
}

/** GET /sign-in, which needs no credentials: the ways to sign in besides an access key, which always works. */
export interface SignInOptions {
  /** False with VARVE_AUTHENTICATION=none, where nobody signs in. */
  authentication: boolean;
  password: boolean;
  /**
   * Send the browser to `start_url`, adding `?next=/_/...` to choose where it ends up. A failure ends at
   * `/_/?error=<message>`.
   */
  providers: { id: string; name: string; kind: ProviderKind; start_url: string }[];
}

/** POST /sign-in sets the cookie and answers with the `Session`. POST /sign-out ends it. */
export const SignInRequest = v.union(
  [
    v.strictObject({ password: text(5120) }),
    v.strictObject({ access_key_id: text(128), secret_access_key: text(5120) }),
  ],
  "Expected either password, or access_key_id and secret_access_key",
);
export type SignInRequest = v.InferInput<typeof SignInRequest>;

export interface Session {
  id: string;
  /** The user's name. */
  user: string;
  method: "password" | "access_key" | "oidc";
  access_key_id: string | null;
  provider: string | null;
  ip: string;
  user_agent: string;
  created_at: string;
  expires_at: string;
  /** True for the session that made this request. */
  current: boolean;
}

/** GET /sessions (the caller's own) and GET /admin/sessions[?user=NAME]. DELETE either with /:id. */
export interface SessionList {
  sessions: Session[];
}

export const PROVIDER_KINDS = ["google", "okta", "entra", "generic"] as const;
export type ProviderKind = (typeof PROVIDER_KINDS)[number];

const ProviderId = v.pipe(
  v.string(),
  v.trim(),
  v.toLowerCase(),
  v.regex(/^[a-z0-9][a-z0-9-]{0,39}$/, "Expected up to 40 letters, digits and hyphens"),
);

const Domain = v.pipe(
  text(254),
  v.toLowerCase(),
  v.regex(/^@?[^\s@*/,]+$/, "Expected a domain such as example.com"),
  v.transform((domain) => domain.replace(/^@/, "")),
);

const Scope = v.pipe(text(200), v.regex(/^[\x21-\x7e]+$/, "Expected one scope, without spaces"));

const providerFields = {
  /** Shown on the sign-in button. */
  name: text(64),
  issuer: text(500),
  client_id: text(500),
  /** `openid` is always asked for. */
  scopes: v.pipe(v.array(Scope), v.maxLength(20)),
  /** Unless it is empty, only people with a verified email address in one of these domains may sign in. */
  allowed_domains: v.pipe(v.array(Domain), v.maxLength(100)),
  enabled: v.boolean(),
};

/** Null means a public client, which has no secret and relies on PKCE. */
const ClientSecret = v.optional(v.nullable(text(2000)));

const ProviderSettings = v.strictObject({
  id: ProviderId,
  kind: v.optional(word(...PROVIDER_KINDS), "generic"),
  name: v.optional(providerFields.name),
  /** May be left out for Google. */
  issuer: v.optional(providerFields.issuer),
  client_id: providerFields.client_id,
  scopes: v.optional(providerFields.scopes, ["openid", "email", "profile"]),
  allowed_domains: v.optional(providerFields.allowed_domains, []),
  enabled: v.optional(providerFields.enabled, true),
});
export type ProviderSettings = v.InferOutput<typeof ProviderSettings>;

/** POST /admin/providers, which answers with the `Provider`. */
export const NewProvider = v.strictObject({ ...ProviderSettings.entries, client_secret: ClientSecret });
export type NewProvider = v.InferInput<typeof NewProvider>;

/** PATCH /admin/providers/:id. What is left out stays, the secret too. GET and DELETE work there as well. */
export const ProviderChange = v.partial(v.strictObject({ ...providerFields, client_secret: ClientSecret }));
export type ProviderChange = v.InferInput<typeof ProviderChange>;

export interface Provider {
  id: string;
  kind: ProviderKind;
  name: string;
  issuer: string;
  client_id: string;
  has_client_secret: boolean;
  scopes: string[];
  allowed_domains: string[];
  enabled: boolean;
  created_at: string;
}

/** GET /admin/providers */
export interface ProviderList {
  providers: Provider[];
  redirect_uri: string;
}

export interface ProviderCheck {
  name: "discovery" | "flow" | "signing keys" | "client" | "audience";
  status: "ok" | "warning" | "failed";
  detail: string;
}

/** POST /admin/providers/:id/test */
export interface ProviderTest {
  /** No check failed. */
  ok: boolean;
  checks: ProviderCheck[];
}

export const RULE_MATCHES = ["exact", "glob", "email_domain"] as const;

/** Puts people who sign in through a provider into groups, by a claim of their token. */
export const MappingRule = v.strictObject({
  /** Null for every provider. */
  provider: v.optional(v.nullable(ProviderId), null),
  match: word(...RULE_MATCHES),
  /** A claim's name, or a dotted path into one. `email` counts only when it is verified. */
  claim: v.optional(text(200), "email"),
  value: text(500),
  /** Group names. Each matching rule adds its own. */
  groups: v.pipe(v.array(text(128)), v.maxLength(50)),
  /** If true and this rule matches, later rules are skipped. */
  stop: v.optional(v.boolean(), false),
});
export type MappingRule = v.InferOutput<typeof MappingRule>;

const RuleList = v.pipe(v.array(MappingRule), v.maxLength(200));

/** GET and PUT /admin/mapping-rules: the whole list, in order. */
export const MappingRules = v.strictObject({ rules: RuleList });
export type MappingRules = v.InferOutput<typeof MappingRules>;
export type MappingRulesInput = v.InferInput<typeof MappingRules>;

/** POST /admin/mapping-rules/preview. Without `rules` it tries the saved ones. */
export const PreviewRequest = v.strictObject({
  provider: v.optional(v.nullable(ProviderId), null),
  claims: v.record(v.string(), v.unknown()),
  rules: v.optional(RuleList),
});
export type PreviewRequest = v.InferInput<typeof PreviewRequest>;

export interface Preview {
  /** False when the provider's `allowed_domains` would turn this person away. */
  admitted: boolean;
  verified_email: string | null;
  groups: string[];
  /** One for each rule, in order. */
  rules: { matched: boolean; reason: string }[];
}

export interface Identity {
  id: string;
  provider: string;
  subject: string;
  /** The user's name. */
  user: string;
  /** The verified address at the last sign-in. */
  email: string | null;
  created_at: string;
  last_sign_in_at: string | null;
}

/** GET /admin/identities[?user=NAME][&after=NEXT][&limit=N]. DELETE /admin/identities/:id unlinks one. */
export interface IdentityList {
  identities: Identity[];
  next: string | null;
}

/** POST /admin/identities lets a provider's subject sign in as an existing user, and gives the `Identity`. */
export const NewIdentity = v.strictObject({ provider: ProviderId, subject: text(255), user: text(128) });
export type NewIdentity = v.InferInput<typeof NewIdentity>;

/** The part of an exported configuration that concerns signing in. It holds no secret. */
export const SignInConfiguration = v.strictObject({
  providers: v.optional(v.pipe(v.array(ProviderSettings), v.maxLength(20)), []),
  mapping_rules: v.optional(RuleList),
  identities: v.optional(v.array(NewIdentity), []),
});
export type SignInConfiguration = v.InferOutput<typeof SignInConfiguration>;

/** POST /presign */
export const PresignRequest = v.strictObject({
  bucket: v.pipe(v.string(), v.regex(/^[a-z0-9][a-z0-9.-]{1,61}[a-z0-9]$/, "Expected a bucket's name")),
  key: v.pipe(v.string(), v.nonEmpty("Expected an object's key"), v.maxBytes(1024)),
  version_id: v.optional(text(128)),
  method: v.optional(v.picklist(["GET", "PUT"]), "GET"),
  /** Seconds, up to a week. */
  expires_in: v.optional(v.pipe(v.number(), v.integer(), v.minValue(1), v.maxValue(604_800)), 3600),
  /** Makes a browser download the object instead of showing it. */
  download: v.optional(v.boolean(), false),
});
export type PresignRequest = v.InferInput<typeof PresignRequest>;
export type LinkRequest = v.InferOutput<typeof PresignRequest>;

export interface ShareLink {
  /**
   * The id to revoke it by. Null without authentication, and for temporary credentials. Once a user has 1,000
   * links, further ones share one id and are revoked together.
   */
  id: string | null;
  url: string;
  expires_at: string;
}

/** A link that has not expired. Its URL is not kept. */
export interface ListedLink {
  id: string;
  user: string;
  /** Empty, like `key`, in the one entry that stands for all of a user's links beyond the first 1,000. */
  bucket: string;
  key: string;
  version_id: string | null;
  method: LinkRequest["method"];
  created_at: string;
  expires_at: string;
}

/** GET /links for one's own and GET /admin/links for everyone's, newest first. DELETE …/:id revokes one. */
export interface LinkList {
  links: ListedLink[];
  next: string | null;
}

export interface Lockout {
  /** An IPv4 address, or an IPv6 network such as 2001:db8::/64. */
  address: string;
  failures: number;
  /** Null for an address that has failed lately but is not locked out. */
  locked_until: string | null;
}

/** GET /admin/lockouts, locked addresses first. DELETE lifts all lock-outs, or one with /:address (URL-escaped). */
export interface LockoutList {
  lockouts: Lockout[];
}
