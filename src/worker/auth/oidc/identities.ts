// The table `identities`. An identity links a provider's subject (the claim `sub`) to a user. A sign-in finds its
// user only that way, never by name or email address.
//
// Deleting an identity ends its sessions (trigger `identity_deleted_ends_sessions`). Identities are deleted with
// their user (`user_deleted_ends_sessions`) or their provider (`provider_deleted`).

import type { Identity, NewIdentity } from "../../../contract/sign-in.ts";
import { VarveError } from "../../../shared/errors.ts";
import { isoTime } from "../../../shared/time.ts";
import { toHex } from "../../core/bytes.ts";
import { guard, json, mapQuery, type Query, rows, type Sql, type Step, sql } from "../../core/database.ts";
import { newId, randomBytes } from "../../core/ids.ts";
import type { Claims } from "./mapping.ts";
import { providerExists } from "./providers.ts";

export interface Subject {
  provider: string;
  subject: string;
}

export interface IdentityFilter {
  id?: string | undefined;
  user?: string | undefined;
  after?: string | undefined;
  limit?: number;
}

type IdentityRow = Omit<Identity, "created_at" | "last_sign_in_at"> & {
  created_at: number;
  last_sign_in_at: number | null;
};

const PLAIN_ADDRESS = /^\w[\w+,.@-]{0,118}$/;

/**
 * Returns the name for a new user, and a fallback in case it is taken. Policies may name users, so only a verified
 * email address is used as it is. Any other name could be chosen freely, and gets the prefix `PROVIDER=`.
 */
export function namesFor(
  { provider, subject }: Subject,
  claims: Claims,
  email: string | null,
): [string, string] {
  const chosen = [email, claims.preferred_username].find((name) => typeof name === "string" && name !== "");
  const qualified = `${provider}=${String(chosen ?? subject).replace(/[^\w+,.@-]/g, "_")}`.slice(0, 119);
  const name = email !== null && PLAIN_ADDRESS.test(email) ? email : qualified;
  return [name, `${name}=${toHex(randomBytes(4))}`];
}

/** In order of linking. */
export function identitiesQuery({ id, user, after = "", limit = 1 }: IdentityFilter): Query<Identity[]> {
  const found = rows<IdentityRow>(sql`
    SELECT identities.id, provider_id AS provider, subject, users.name AS user, email, identities.created_at,
      last_sign_in_at
    FROM identities JOIN users ON users.id = user_id
    WHERE identities.id > ${after} AND ${id === undefined || sql`identities.id = ${id}`}
      AND ${user === undefined || sql`users.name = ${user}`}
    ORDER BY identities.id LIMIT ${limit}`);
  return mapQuery(found, (identities) =>
    identities.map((row) => ({
      ...row,
      created_at: isoTime(row.created_at),
      last_sign_in_at: row.last_sign_in_at === null ? null : isoTime(row.last_sign_in_at),
    })),
  );
}

export function isSubject({ provider, subject }: Subject): Sql {
  return sql`provider_id = ${provider} AND subject = ${subject}`;
}

export function linkIdentitySteps(id: string, subject: Subject, userName: string): Step[] {
  return [
    providerExists(subject.provider),
    guard(
      sql`EXISTS (SELECT 1 FROM users WHERE name = ${userName})`,
      () => new VarveError("NoSuchEntity", `There is no user named ${userName}.`),
    ),
    guard(
      sql`NOT EXISTS (SELECT 1 FROM identities WHERE ${isSubject(subject)})`,
      () => new VarveError("EntityAlreadyExists", "That subject is linked already. Unlink it first."),
    ),
    sql`INSERT INTO identities (id, provider_id, subject, user_id, created_at)
        SELECT ${id}, ${subject.provider}, ${subject.subject}, id, ${Date.now()} FROM users WHERE name = ${userName}`,
  ];
}

export function unlinkIdentityStep(id: string): Sql {
  return sql`DELETE FROM identities WHERE id = ${id}`;
}

export function exportedIdentitiesQuery(): Query<NewIdentity[]> {
  return rows<NewIdentity>(sql`
    SELECT provider_id AS provider, subject, name AS user FROM identities JOIN users ON users.id = user_id
    ORDER BY provider_id, subject`);
}

/** A subject that is linked already stays with its user. */
export function importIdentitiesSteps(links: readonly NewIdentity[]): Step[] {
  const joined = sql`json_each(${json(links.map((link) => ({ ...link, id: newId() })))})
    JOIN users ON users.name = value ->> 'user' JOIN providers ON providers.id = value ->> 'provider'`;
  return [
    guard(
      sql`(SELECT count(*) FROM ${joined}) = ${links.length}`,
      () => new VarveError("InvalidArgument", "identities: Each must name a user and a provider that exist."),
    ),
    sql`INSERT OR IGNORE INTO identities (id, provider_id, subject, user_id, created_at)
        SELECT value ->> 'id', providers.id, value ->> 'subject', users.id, ${Date.now()} FROM ${joined}`,
  ];
}
