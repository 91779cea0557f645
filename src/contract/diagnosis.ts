/** `POST /_/api/admin/cache-check`: whether each cache gave back what was just put in it. */
export interface CacheCheck {
  cache_api: boolean;
  kv: boolean;
}
