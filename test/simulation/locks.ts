// The rules of Object Lock, as the model knows them: docs/object-lock.md, without event holds.

import type { DefaultRetention } from "../../src/contract/object-lock.ts";
import { DAY, SECOND } from "../../src/shared/time.ts";
import type { Fact } from "./facts.ts";

export type Retention = Pick<Fact<"version">, "mode" | "until">;

export const NO_RETENTION: Retention = { mode: null, until: null };

export function isLocked({ until, legalHold }: Fact<"version">, now: number) {
  return legalHold === 1 || (until ?? 0) > now;
}

export function yieldsToBypass(version: Fact<"version">, now: number) {
  return isLocked(version, now) && version.mode === "GOVERNANCE" && version.legalHold !== 1;
}

export function mayReplace(old: Retention, next: Retention, bypass: boolean, now: number) {
  if ((old.until ?? 0) <= now || (bypass && old.mode === "GOVERNANCE")) return true;
  return next.mode === old.mode && (next.until ?? 0) >= (old.until ?? 0);
}

export function stricterOf(one: Retention, other: Retention): Retention {
  return {
    mode: other.mode === "COMPLIANCE" ? other.mode : one.mode,
    until: Math.max(one.until ?? 0, other.until ?? 0),
  };
}

export function defaultOf({ objectLock }: Fact<"bucket">, now: number): Retention {
  const rule: DefaultRetention | undefined = JSON.parse(objectLock ?? "{}").defaultRetention;
  if (!rule?.period || !("days" in rule.period)) return NO_RETENTION;
  return { mode: rule.mode, until: Math.ceil(now / SECOND) * SECOND + rule.period.days * DAY };
}
