/** One field that an import changes. Both values are in the form of an export, and null means unset. */
export interface FieldChange {
  field: string;
  from: unknown;
  to: unknown;
}

function describeValue(value: unknown): string {
  if (value === null || value === "") return "none";
  return typeof value === "string" ? value : JSON.stringify(value);
}

function itemsOf(list: unknown): Set<string> {
  return new Set([list ?? []].flat().map(describeValue));
}

/** The change as lines of text. For a list they show only what is added or removed, so one new rule stands out. */
export function describeFieldChange({ field, from, to }: FieldChange): string[] {
  if (Array.isArray(from ?? []) && Array.isArray(to ?? [])) {
    const [before, after] = [itemsOf(from), itemsOf(to)];
    const lines = [
      ...[...before].filter((item) => !after.has(item)).map((item) => `${field}: - ${item}`),
      ...[...after].filter((item) => !before.has(item)).map((item) => `${field}: + ${item}`),
    ];
    if (lines.length > 0) return lines;
  }
  return [
    from === null
      ? `${field}: ${describeValue(to)}`
      : `${field}: ${describeValue(from)} -> ${describeValue(to)}`,
  ];
}
