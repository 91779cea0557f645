/** Starts a statement that fills the index with versions which have no lock. */
export const INSERT_VERSIONS = `INSERT INTO versions (bucket_id, key, seq, is_null, is_latest, content_id, size, etag,
  modified_at, superseded_at, ownership, tags, attributes)`;
