/** `POST /_/api/admin/cache-check`: whether each cache gave back what was just put in it. */
export interface CacheCheck {
  cache_api: boolean;
  kv: boolean;
}

/** `GET /_/api/admin/diagnosis` */
export interface Diagnosis {
  /** Cloudflare's id for this upload of the Worker. Null without the binding `VERSION`. */
  version_id: string | null;
  /** The data centre that the request came to. */
  colo: string | null;
  schema: SchemaCheck;
  /** The median of five look-ups that find nothing. Null where they failed. */
  latency_ms: Record<"d1" | "r2" | "cache_api" | "kv", number | null>;
}

export interface SchemaCheck {
  /** The migrations that have been applied. */
  migrations: string[];
  /** What the database lacks: migrations by file name, and schema objects such as "trigger user_deleted". */
  missing: string[];
  /** Triggers that differ from their migration. */
  altered: string[];
}

/** `GET /_/health`, which needs no credentials. */
export interface Health {
  /** While the index is halted, this route and S3 answer 503. */
  status: "ok" | "halted";
  /** Why the index is halted and what to do, in the same form as other API errors. */
  error?: { code: "ServiceUnavailable"; message: string };
  /** Absent while there are none. */
  warnings?: { code: "IndexNearlyFull" | "IndexUnreachable"; message: string }[];
}
