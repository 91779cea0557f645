import * as v from "valibot";

/** What is wrong with a document, as a sentence that names the field. Valibot's own words speak of types. */
export function describeIssue(issue: v.BaseIssue<unknown>): string {
  const field = v.getDotPath(issue);
  if (field === null) return `${issue.message}.`;
  if (issue.expected === "never") return `${field} is not a known field.`;
  return issue.received === "undefined" ? `${field} is required.` : `${field}: ${issue.message}.`;
}
