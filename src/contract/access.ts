// Users, groups, keys and the audit log, as the JSON API sends and takes them.

export interface Rule {
  effect: "Allow" | "Deny";
  actions: string[];
  resources: string[];
}

/** Where a statement came from. */
export interface StatementSource {
  kind: "root" | "built-in" | "user" | "group" | "bucket-policy" | "owner" | "mode" | "acl" | "public-prefix";
  /** For people: `rule 2 of group ci`. */
  description: string;
  /** The user, group, Sid, ACL or prefix. */
  name?: string;
  /** The place of a rule or a policy statement in its list, from 0. */
  index?: number;
}

export const AUDIT_KINDS = ["admin", "change", "login", "failure", "denial"] as const;
export type AuditKind = (typeof AUDIT_KINDS)[number];
