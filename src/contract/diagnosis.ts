/** `POST /_/api/admin/cache-check`: whether each cache gave back what was just put in it. */
export interface CacheCheck {
  cache_api: boolean;
  kv: boolean;
}

/** `GET /_/health`, which needs no credentials. */
export interface Health {
  status: "ok";
  /** Absent while there are none. */
  warnings?: { code: "IndexNearlyFull" | "IndexUnreachable"; message: string }[];
}
