// Targets: the webhooks and S3 servers that Varve sends to. Paths are below /_/api.

import * as v from "valibot";
import { ALERTS } from "./alerts.ts";
import { text } from "./schemas.ts";

export const TARGET_KINDS = ["webhook", "s3"] as const;
export type TargetKind = (typeof TARGET_KINDS)[number];

export const WEBHOOK_FORMATS = ["json", "slack"] as const;

const MAX_PATTERNS = 100;

function word(pattern: RegExp, expected: string): v.GenericSchema<string, string> {
  return v.pipe(v.string(), v.trim(), v.regex(pattern, `Expected ${expected}`));
}

function choice<const Word extends string>(words: readonly Word[]): v.GenericSchema<Word, Word> {
  return v.picklist(words, `Expected one of ${words.join(", ")}`);
}

export const TargetName = v.pipe(
  word(/^\w[\w.-]{0,63}$/, "up to 64 ASCII letters, digits and _.- without spaces"),
  v.toLowerCase(),
);

const SHARED = {
  url: text(2000),
  /**
   * Globs over bucket names. Whoever may configure a matching bucket may use the target in it. Admins may in any.
   */
  buckets: v.optional(
    v.pipe(
      v.array(
        v.pipe(word(/^[a-z0-9.*?-]{1,63}$/i, "a bucket's name, in which * and ? may stand"), v.toLowerCase()),
        "Expected a list",
      ),
      v.maxLength(MAX_PATTERNS),
    ),
    [],
  ),
};

export const WebhookSettings = v.strictObject({
  kind: v.literal("webhook"),
  ...SHARED,
  /** A target in Slack's format takes alerts only. */
  format: v.optional(choice(WEBHOOK_FORMATS), "json"),
  alerts: v.optional(v.pipe(v.array(choice(ALERTS), "Expected a list"), v.maxLength(MAX_PATTERNS)), []),
});
export type WebhookSettings = v.InferOutput<typeof WebhookSettings>;

export const S3Settings = v.strictObject({
  kind: v.literal("s3"),
  ...SHARED,
  bucket: word(/^\w[\w.-]{0,254}$/, "a bucket's name"),
  region: v.optional(word(/^[\w-]{1,64}$/, "a region such as us-east-1"), "us-east-1"),
  access_key_id: word(/^[!-~]{1,256}$/, "an access key id, in ASCII and without spaces"),
});
export type S3Settings = v.InferOutput<typeof S3Settings>;

export type TargetSettings = WebhookSettings | S3Settings;

const SigningSecret = word(
  /^whsec_(?:[A-Za-z0-9+/]{4}){5,42}(?:[A-Za-z0-9+/]{4}|[A-Za-z0-9+/]{3}=?|[A-Za-z0-9+/]{2}(?:==)?)$/,
  "whsec_ and 16 to 128 bytes in base64, as from `echo whsec_$(openssl rand -base64 32)`",
);

export const NewWebhook = v.strictObject({
  name: TargetName,
  ...WebhookSettings.entries,
  /** If it is left out, Varve generates one. */
  secret: v.optional(SigningSecret),
});

export const NewS3Target = v.strictObject({
  name: TargetName,
  ...S3Settings.entries,
  secret_access_key: text(500),
});

/** POST /admin/targets, which answers with a `CreatedTarget`. */
export const NewTarget = v.variant("kind", [NewWebhook, NewS3Target], "Expected webhook or s3");
export type NewTarget = v.InferInput<typeof NewTarget>;

/** A target in an imported configuration, where the secret may be left out. */
export const TargetEntry = v.variant(
  "kind",
  [NewWebhook, v.partial(NewS3Target, ["secret_access_key"])],
  "Expected webhook or s3",
);

const changeable = {
  url: v.optional(SHARED.url),
  buckets: v.optional(SHARED.buckets.wrapped),
};

/** PATCH /admin/targets/:name. A field that is given is replaced whole. GET and DELETE work there as well. */
export const TARGET_CHANGES = {
  webhook: v.strictObject({
    ...changeable,
    alerts: v.optional(WebhookSettings.entries.alerts.wrapped),
    secret: v.optional(SigningSecret),
  }),
  s3: v.strictObject({
    ...changeable,
    region: v.optional(S3Settings.entries.region.wrapped),
    access_key_id: v.optional(S3Settings.entries.access_key_id),
    secret_access_key: v.optional(NewS3Target.entries.secret_access_key),
  }),
};
export type TargetChange = v.InferInput<(typeof TARGET_CHANGES)[TargetKind]>;

export interface TargetStatus {
  /** Events or objects that wait to be sent. */
  backlog: number;
  /** Pieces of the journal that have not been read, and so are not in the backlog yet. */
  unread_pieces: number;
  /** Events or objects that were given up on. */
  dropped: number;
  last_success_at: string | null;
  last_error: string | null;
  last_error_at: string | null;
  /** Set for as long as every attempt fails. */
  failing_since: string | null;
  next_attempt_at: string | null;
}

export type TargetInfo = TargetSettings &
  TargetStatus & {
    name: string;
    arn: string;
    created_at: string;
    /** The buckets whose rules name it. */
    used_by: string[];
  };

/** `secret` is present only if Varve generated it, and is not shown again. */
export type CreatedTarget = TargetInfo & { secret?: string };

/** GET /admin/targets, sorted by name. */
export interface TargetList {
  targets: TargetInfo[];
}

/** POST /admin/targets/:name/test. A failed test still answers 200, with `ok` false. */
export interface TargetTest {
  ok: boolean;
  error: string | null;
}
