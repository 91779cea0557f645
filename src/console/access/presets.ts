import type { Rule } from "../../contract/access.ts";

/**
 * The resource that covers a bucket or folder as it was typed. `team` becomes `team/*`, so that it does not
 * match `team-secrets`.
 */
function everythingIn(place: string): string {
  const path = place.trim().replace(/^s3:\/\//, "");
  if (path.endsWith("*")) return path;
  if (path === "") return "*";
  return path.endsWith("/") ? `${path}*` : `${path}/*`;
}

function allowing(...actions: string[]): (place: string) => Rule {
  return (place) => ({ effect: "Allow", actions, resources: [everythingIn(place)] });
}

export const PRESETS = [
  { name: "Read-only", rule: allowing("read", "list") },
  { name: "CI upload", rule: allowing("read", "list", "write") },
  { name: "Admin", rule: allowing("*") },
];
