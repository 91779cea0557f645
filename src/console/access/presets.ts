import type { Rule } from "../../contract/access.ts";

/** The resource for all that is in a typed bucket or folder. `team` must not take in `team-secrets`. */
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
