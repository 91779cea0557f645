// Names in URLs, escaped so that they survive URL parsers and signatures.

export function escapeComponent(text: string): string {
  return encodeURIComponent(text).replace(
    /[!'()*]/g,
    (c) => `%${c.charCodeAt(0).toString(16).toUpperCase()}`,
  );
}

export function isDotSegment(segment: string): boolean {
  return segment === "." || segment === "..";
}

/** What follows the bucket's name in an object's path, from the slash on. */
export function keyPath(key: string): string {
  // URL parsers resolve `.` and `..` segments, even escaped ones, which would address another key. With its
  // slashes escaped, the key is one segment and is left alone.
  const segments = key.split("/");
  const separator = segments.some(isDotSegment) ? "%2F" : "/";
  return (isDotSegment(key) ? "%2F" : "/") + segments.map(escapeComponent).join(separator);
}

/** Entries that are undefined or null are left out. */
export type Query = Record<string, string | number | boolean | null | undefined>;

/** The query with its leading `?`, or "" if it has no entries. */
export function queryString(query: Query): string {
  const pairs = Object.entries(query).flatMap(([name, value]) =>
    value === undefined || value === null ? [] : `${escapeComponent(name)}=${escapeComponent(String(value))}`,
  );
  return pairs.length > 0 ? `?${pairs.join("&")}` : "";
}
