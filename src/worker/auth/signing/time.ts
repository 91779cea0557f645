// A signature in a header is good for a short time around its date; one in a URL, until it expires.

import { VarveError } from "../../../shared/errors.ts";
import { timestampOf } from "./v4.ts";

const MAX_SKEW_MS = 15 * 60_000;
export const MAX_PRESIGNED_SECONDS = 7 * 86_400;

const TIMESTAMP = /^(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d)Z$/;
const HTTP_DATE = /^(\w{3,9}, )?\d\d?[ -]\w{3}[ -]\d{2,4} \d\d:\d\d:\d\d (GMT|UTC|[+-]\d{4})$/;

/** Reads 20130524T000000Z. NaN for anything else, a 30th of February included. */
export function parseTimestamp(text: string): number {
  const time = TIMESTAMP.test(text) ? Date.parse(text.replace(TIMESTAMP, "$1-$2-$3T$4:$5:$6Z")) : Number.NaN;
  return !Number.isNaN(time) && timestampOf(time) === text ? time : Number.NaN;
}

/** The time at which a request was signed by header, which must be close to `now`. */
export function freshRequestTime(headers: ReadonlyMap<string, string>, now: number): number {
  const text = headers.get("x-amz-date") ?? headers.get("date") ?? "";
  const time = HTTP_DATE.test(text) ? Date.parse(text) : parseTimestamp(text);
  if (Number.isNaN(time) || time < 0) {
    throw new VarveError("AccessDenied", "AWS authentication requires a valid Date or x-amz-date header.");
  }
  if (Math.abs(time - now) <= MAX_SKEW_MS) return time;
  throw new VarveError(
    "RequestTimeTooSkewed",
    "The difference between the request time and the current time is too large.",
    {
      details: {
        RequestTime: text,
        ServerTime: new Date(now).toISOString(),
        MaxAllowedSkewMilliseconds: String(MAX_SKEW_MS),
      },
    },
  );
}

/** Without this, a URL dated in the future would outlive the longest expiry. */
export function checkStarted(signedAt: number, now: number): void {
  if (signedAt > now + MAX_SKEW_MS) throw new VarveError("AccessDenied", "Request is not valid yet");
}

export function checkNotExpired(expiresAt: number, now: number): void {
  if (now < expiresAt) return;
  throw new VarveError("AccessDenied", "Request has expired", {
    details: { Expires: new Date(expiresAt).toISOString(), ServerTime: new Date(now).toISOString() },
  });
}
