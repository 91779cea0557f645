// The condition keys that a bucket policy may test, and their values in a request.

import { daysOf } from "../../../contract/object-lock.ts";
import { DAY, isoTime } from "../../../shared/time.ts";
import type { Tag } from "../../store/model.ts";
import type { RetentionChange } from "../../store/retention.ts";
import { levelOf } from "../actions.ts";
import { resourceNameOf } from "../caller.ts";
import type { Question } from "../request.ts";
import { variablesOf } from "../rules.ts";

/** Reads a condition key's values from a request. None means that the request lacks the key. */
export type ConditionKey = (question: Question) => string[];

const HEADERS = [
  "x-amz-acl",
  "x-amz-content-sha256",
  "x-amz-grant-full-control",
  "x-amz-grant-read",
  "x-amz-grant-read-acp",
  "x-amz-grant-write",
  "x-amz-grant-write-acp",
  "x-amz-metadata-directive",
  "x-amz-server-side-encryption",
  "x-amz-server-side-encryption-aws-kms-key-id",
  "x-amz-server-side-encryption-customer-algorithm",
  "x-amz-storage-class",
  "x-amz-website-redirect-location",
];

const PRINCIPAL_TYPES = { root: "Account", user: "User", role: "AssumedRole", anonymous: "Anonymous" };

function single(read: (question: Question) => string | number | boolean | null | undefined): ConditionKey {
  return (question) => {
    const value = read(question);
    return value === null || value === undefined ? [] : [String(value)];
  };
}

function header({ origin, request }: Question, name: string): string | null {
  return (request.headers ?? origin.request.headers).get(name) ?? null;
}

/** Decoded and without a leading slash, so that another spelling of the source cannot get around a Deny. */
function copySource(question: Question): string | undefined {
  const source = header(question, "x-amz-copy-source");
  if (source === null) return undefined;
  return (new URLSearchParams(`s=${source.replace(/[&+]/g, encodeURIComponent)}`).get("s") ?? "").replace(
    /^\//,
    "",
  );
}

/**
 * The key for a conditional header. It has a value only if the header can really stop a write. Otherwise a header
 * that does nothing would satisfy a policy that demands conditional writes.
 */
function precondition(name: string, effective: RegExp): [string, ConditionKey] {
  const read: ConditionKey = (question) =>
    [header(question, name) ?? ""].filter((value) => effective.test(value));
  return [`s3:${name}`, read];
}

function arnOf({ caller }: Question): string | undefined {
  return caller.kind === "anonymous" ? undefined : `arn:aws:iam:::${resourceNameOf(caller)}`;
}

function ofRetention(read: (retention: RetentionChange) => string | number | null): ConditionKey {
  return single(({ request: { lock } }) => lock?.retention && read(lock.retention));
}

function onOrOff(setting: unknown): string | null {
  if (setting === undefined) return null;
  return setting ? "ON" : "OFF";
}

/** Rounded up to whole days. With an event hold, it is at least the hold's duration. */
function remainingDays({ until, eventHold }: RetentionChange): number | null {
  const byDate = until === undefined ? null : Math.ceil((until - Date.now()) / DAY);
  return eventHold ? Math.max(byDate ?? 0, daysOf(eventHold)) : byDate;
}

const CONDITION_KEYS = new Map<string, ConditionKey>([
  ["aws:currenttime", single(() => new Date().toISOString())],
  ["aws:epochtime", single(() => Math.floor(Date.now() / 1000))],
  ["aws:principalarn", single(arnOf)],
  ["aws:principaltype", single(({ caller }) => PRINCIPAL_TYPES[caller.kind])],
  ["aws:referer", single(({ origin }) => origin.request.headers.get("referer"))],
  ["aws:securetransport", single(({ origin }) => origin.secure)],
  ["aws:sourceip", single(({ origin }) => origin.clientIp)],
  ["aws:useragent", single(({ origin }) => origin.request.headers.get("user-agent"))],
  ["aws:userid", single(({ caller }) => caller.id)],
  ["aws:username", single(({ caller }) => variablesOf(caller).get("aws:username"))],
  ["s3:delimiter", single(({ request }) => request.delimiter || null)],
  precondition("if-match", /[^\s,]/),
  precondition("if-none-match", /^\*$/),
  ["s3:max-keys", single(({ request }) => request.maxKeys)],
  ["s3:object-lock-event-hold", ofRetention(({ eventHold }) => onOrOff(eventHold))],
  [
    "s3:object-lock-event-hold-duration-days",
    ofRetention(({ eventHold }) => (eventHold ? daysOf(eventHold) : null)),
  ],
  ["s3:object-lock-legal-hold", single(({ request }) => onOrOff(request.lock?.legalHold))],
  ["s3:object-lock-mode", ofRetention(({ mode }) => mode)],
  ["s3:object-lock-remaining-retention-days", ofRetention(remainingDays)],
  [
    "s3:object-lock-retain-until-date",
    ofRetention(({ until }) => (until === undefined ? null : isoTime(until))),
  ],
  ["s3:prefix", single(({ request }) => (levelOf(request.action) === "keys" ? (request.key ?? "") : null))],
  ["s3:requestobjecttagkeys", ({ request }) => request.tags?.map(([key]) => key) ?? []],
  ["s3:versionid", single(({ request }) => request.versionId)],
  ["s3:x-amz-copy-source", single(copySource)],
  ...HEADERS.map((name): [string, ConditionKey] => [
    `s3:${name}`,
    single((question) => header(question, name)),
  ]),
]);

const TAG_KEYS = new Map<string, (question: Question) => Tag[] | undefined>([
  ["s3:existingobjecttag", ({ request }) => request.object?.tags],
  ["s3:requestobjecttag", ({ request }) => request.tags],
]);

/** Undefined for a key that Varve does not know. Letter case is ignored, except in the name of a tag. */
export function conditionKeyNamed(key: string): ConditionKey | undefined {
  const slash = key.indexOf("/");
  if (slash < 0) return CONDITION_KEYS.get(key.toLowerCase());
  const tagsOf = TAG_KEYS.get(key.slice(0, slash).toLowerCase());
  const name = key.slice(slash + 1);
  if (!tagsOf || name === "") return undefined;
  return (question) => tagsOf(question)?.flatMap(([tag, value]) => (tag === name ? [value] : [])) ?? [];
}
