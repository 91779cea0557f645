import * as v from "valibot";

/** A validation issue as a sentence that names the field. Valibot's own messages speak only of types. */
export function describeIssue(issue: v.BaseIssue<unknown>): string {
  const field = v.getDotPath(issue);
  if (field === null) return `${issue.message}.`;
  if (issue.expected === "never") return `${field} is not a known field.`;
  return issue.received === "undefined" ? `${field} is required.` : `${field}: ${issue.message}.`;
}
