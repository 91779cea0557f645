const LOCALE = "en-US";
const BYTE_UNITS = ["B", "KiB", "MiB", "GiB", "TiB", "PiB"];
const TIME_UNITS = [
  ["day", 86_400_000],
  ["hour", 3_600_000],
  ["minute", 60_000],
] as const;
const RECENT_MS = 14 * 86_400_000;

export function bytes(size: number): string {
  const power = Math.min(Math.floor(Math.log2(Math.max(Math.abs(size), 1)) / 10), BYTE_UNITS.length - 1);
  const scaled = size / 1024 ** power;
  const digits = power > 0 && Math.abs(scaled) < 100 ? 1 : 0;
  return `${Number(scaled.toFixed(digits))} ${BYTE_UNITS[power]}`;
}

export function number(value: number): string {
  return value.toLocaleString(LOCALE);
}

export function count(value: number, singular: string, plural = `${singular}s`): string {
  return `${number(value)} ${value === 1 ? singular : plural}`;
}

/** Never rounds to all or nothing: 99.97% saved is not 100%. */
export function percent(share: number): string {
  if (share > 0 && share < 0.001) return "<0.1%";
  if (share > 0.999 && share < 1) return ">99.9%";
  return `${Number((share * 100).toFixed(1))}%`;
}

/**
 * Never negative. An object can take more than its size, many times more if it is tiny, and then shows as 0%
 * saved.
 */
export function savedShare(original: number, stored: number): number {
  return original > 0 ? Math.max(0, 1 - stored / original) : 0;
}

export function dollars(amount: number): string {
  if (amount > 0 && amount < 0.001) return "<$0.001";
  const maximumFractionDigits = amount < 0.1 ? 3 : 2;
  return amount.toLocaleString(LOCALE, { style: "currency", currency: "USD", maximumFractionDigits });
}

export function day(time: string | number | Date): string {
  return new Date(time).toLocaleDateString(LOCALE, { month: "short", day: "numeric", timeZone: "UTC" });
}

export function moment(time: string | Date): string {
  return new Date(time).toLocaleString(LOCALE, {
    dateStyle: "medium",
    timeStyle: "medium",
    hourCycle: "h23",
  });
}

export function relative(time: string | Date): string {
  const offset = new Date(time).getTime() - Date.now();
  if (Math.abs(offset) > RECENT_MS) return new Date(time).toLocaleDateString(LOCALE, { dateStyle: "medium" });
  const unit = TIME_UNITS.find(([, length]) => Math.abs(offset) >= length);
  if (!unit) return "just now";
  return new Intl.RelativeTimeFormat(LOCALE).format(Math.round(offset / unit[1]), unit[0]);
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
