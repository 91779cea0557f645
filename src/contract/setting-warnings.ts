// Warnings for bucket settings that are valid, and so are accepted, but are probably mistakes: an origin, a
// header or a prefix that cannot match what was meant. The server, the CLI and the console all show them.

import type { KeepRule } from "./expiry.ts";

function warning(what: string, text: string, problem: string | undefined): string[] {
  return problem ? [`The ${what} ${JSON.stringify(text)} ${problem}.`] : [];
}

function originProblem(origin: string): string | undefined {
  if (origin === "*" || origin === "null") return undefined;
  const never = "matches no page";
  if (/[\s,]/.test(origin)) return `${never}: give each origin by itself`;
  if (/[^ -~]/.test(origin)) return `${never}: browsers send the host in Punycode (xn--)`;
  const [, scheme, host = "", rest] = /^([^/]*:\/\/)?([^/?#]*)(.*)$/.exec(origin) ?? [];
  if (!scheme && !host.startsWith("*") && !host.endsWith("*"))
    return `${never}: it needs a scheme, as in https://${host}`;
  if (rest) return `${never}: an origin has no path, not even a slash. Write ${scheme ?? ""}${host}`;
  const usualPort = /^(https:.*:443|http:.*:80)$/i.test(origin);
  return usualPort
    ? `${never}: browsers leave out the usual port. Write ${origin.replace(/:\d+$/, "")}`
    : undefined;
}

export function originWarnings(origins: readonly string[]): string[] {
  return origins.flatMap((origin) => warning("CORS origin", origin, originProblem(origin)));
}

export function headerWarnings(headers: readonly string[]): string[] {
  const problem = "matches no header: give each name by itself";
  return headers.flatMap((name) =>
    warning("allowed header", name, /[\s,:]/.test(name) ? problem : undefined),
  );
}

const PREFIX_PROBLEMS: [RegExp, string][] = [
  [/^([a-z][a-z\d]*:\/\/|arn:aws:s3:)/i, "give only what follows the bucket's name"],
  [/\*/, "a star is no wildcard here"],
  [/^\.?\//, "keys do not usually start with a slash or ./"],
  [/\\/, "folders are separated by /"],
  [/^\s|\s$/, "it starts or ends with a space"],
];

export function prefixWarnings(
  kind: "lifecycle" | "replication" | "public" | "keep_newest",
  prefixes: readonly string[],
): string[] {
  return prefixes.flatMap((prefix) => {
    const hint = PREFIX_PROBLEMS.find(([pattern]) => pattern.test(prefix))?.[1];
    return warning(
      `${kind} prefix`,
      prefix,
      hint && `matches only keys that start with this very text: ${hint}`,
    );
  });
}

export function keepWarnings(rules: readonly Pick<KeepRule, "prefix" | "by">[]): string[] {
  return rules.flatMap(({ prefix, by }) => {
    const isBare = by === "object" && /[\p{L}\p{N}]$/u.test(prefix);
    const problem = `also matches keys such as ${prefix}-old/a: end it with / to name one folder`;
    return [
      ...prefixWarnings("keep_newest", [prefix]),
      ...warning("keep_newest prefix", prefix, isBare ? problem : undefined),
    ];
  });
}
