-- Buckets, versions, contents and uploads. Times are milliseconds since 1970.
-- Triggers move every counter, so each change of a row is counted in its own transaction.

-- One row for each write that must not run twice. Maintenance forgets old ones.
CREATE TABLE commits (
  id TEXT PRIMARY KEY,
  result TEXT
) WITHOUT ROWID;

-- Cursors and marks of background work, as JSON.
CREATE TABLE state (
  name TEXT PRIMARY KEY,
  value TEXT NOT NULL
) WITHOUT ROWID;

CREATE TABLE buckets (
  id INTEGER PRIMARY KEY AUTOINCREMENT,
  name TEXT NOT NULL UNIQUE,
  created_at INTEGER NOT NULL,
  ownership TEXT NOT NULL,
  versioning TEXT CHECK (versioning IN ('Enabled', 'Suspended')),
  config TEXT NOT NULL
);

-- Apart from buckets, so that a commit rewrites a few numbers and not a bucket's policy.
CREATE TABLE usage (
  bucket_id INTEGER PRIMARY KEY,
  object_count INTEGER NOT NULL DEFAULT 0,
  total_size INTEGER NOT NULL DEFAULT 0,
  stored_size INTEGER NOT NULL DEFAULT 0,
  delta_objects INTEGER NOT NULL DEFAULT 0,
  pending_objects INTEGER NOT NULL DEFAULT 0,
  damaged_contents INTEGER NOT NULL DEFAULT 0
);

CREATE TABLE usage_history (
  day INTEGER NOT NULL,
  bucket_id INTEGER NOT NULL,
  object_count INTEGER NOT NULL,
  total_size INTEGER NOT NULL,
  stored_size INTEGER NOT NULL,
  PRIMARY KEY (day, bucket_id)
) WITHOUT ROWID;

-- Immutable bytes: whole, or packed against the whole content that reference_id names.
CREATE TABLE contents (
  id TEXT PRIMARY KEY,
  bucket_id INTEGER NOT NULL,
  size INTEGER NOT NULL,
  sha256 TEXT,
  status TEXT NOT NULL,
  status_detail TEXT,
  reference_id TEXT,
  damage TEXT,
  stored_size INTEGER NOT NULL,
  version_count INTEGER NOT NULL DEFAULT 0,
  pin_count INTEGER NOT NULL DEFAULT 0,
  dependent_count INTEGER NOT NULL DEFAULT 0,
  dependent_size INTEGER NOT NULL DEFAULT 0,
  dependent_stored_size INTEGER NOT NULL DEFAULT 0,
  blobs TEXT NOT NULL,
  CHECK (version_count >= 0 AND pin_count >= 0 AND dependent_count >= 0),
  -- No chains: a delta is never a reference, nor about to become one.
  CHECK (reference_id IS NULL OR dependent_count + pin_count = 0),
  CHECK ((reference_id IS NOT NULL) = (status = 'packed'))
);

CREATE INDEX contents_by_digest ON contents (bucket_id, sha256) WHERE sha256 IS NOT NULL;

CREATE INDEX contents_by_reference ON contents (reference_id, id) WHERE reference_id IS NOT NULL;

CREATE INDEX contents_references ON contents (bucket_id, id) WHERE dependent_count > 0;

CREATE INDEX contents_damaged ON contents (id) WHERE damage IS NOT NULL;

CREATE INDEX contents_unused ON contents (id) WHERE version_count + pin_count + dependent_count = 0;

-- A version without a content is a delete marker. Within a key, a higher seq is newer.
CREATE TABLE versions (
  bucket_id INTEGER NOT NULL,
  key TEXT NOT NULL,
  seq INTEGER NOT NULL,
  is_null INTEGER NOT NULL,
  is_latest INTEGER NOT NULL,
  content_id TEXT,
  size INTEGER NOT NULL,
  etag TEXT NOT NULL,
  modified_at INTEGER NOT NULL,
  superseded_at INTEGER,
  ownership TEXT NOT NULL,
  tags TEXT NOT NULL,
  attributes TEXT NOT NULL
);

CREATE UNIQUE INDEX versions_by_key ON versions (bucket_id, key, seq DESC);

-- What ListObjects shows, so that old versions and delete markers cost a listing nothing.
CREATE UNIQUE INDEX versions_visible ON versions (bucket_id, key) WHERE is_latest AND content_id IS NOT NULL;

CREATE INDEX versions_by_content ON versions (content_id) WHERE content_id IS NOT NULL;

-- The id of an upload becomes the id of the content that it completes into.
CREATE TABLE uploads (
  id TEXT PRIMARY KEY,
  bucket_id INTEGER NOT NULL,
  key TEXT NOT NULL,
  created_at INTEGER NOT NULL,
  details TEXT NOT NULL
);

CREATE INDEX uploads_by_key ON uploads (bucket_id, key, id);

CREATE TABLE parts (
  upload_id TEXT NOT NULL,
  number INTEGER NOT NULL,
  size INTEGER NOT NULL,
  etag TEXT NOT NULL,
  checksum TEXT,
  modified_at INTEGER NOT NULL,
  blobs TEXT NOT NULL,
  PRIMARY KEY (upload_id, number)
) WITHOUT ROWID;

-- Blobs that nothing points at any more. The collector notes when it first saw each, which starts the
-- grace period, and it alone deletes them.
CREATE TABLE garbage (
  content_id TEXT NOT NULL,
  blob_id TEXT NOT NULL,
  seen_at INTEGER,
  PRIMARY KEY (content_id, blob_id)
) WITHOUT ROWID;

CREATE INDEX garbage_by_age ON garbage (seen_at);

-- Each has a twin in R2. One that R2 has and this table lacks proves that the index went back in time.
CREATE TABLE witnesses (
  seq INTEGER PRIMARY KEY AUTOINCREMENT,
  id TEXT NOT NULL UNIQUE
);

CREATE TRIGGER bucket_created AFTER INSERT ON buckets
BEGIN
  INSERT INTO usage (bucket_id) VALUES (NEW.id);
END;

CREATE TRIGGER bucket_deleted AFTER DELETE ON buckets
BEGIN
  DELETE FROM usage WHERE bucket_id = OLD.id;
END;

CREATE TRIGGER version_created AFTER INSERT ON versions WHEN NEW.content_id IS NOT NULL
BEGIN
  UPDATE contents SET version_count = version_count + 1 WHERE id = NEW.content_id;
END;

CREATE TRIGGER version_moved AFTER UPDATE OF content_id ON versions
BEGIN
  UPDATE contents SET version_count = version_count + 1 WHERE id = NEW.content_id;
  UPDATE contents SET version_count = version_count - 1 WHERE id = OLD.content_id;
END;

CREATE TRIGGER version_deleted AFTER DELETE ON versions WHEN OLD.content_id IS NOT NULL
BEGIN
  UPDATE contents SET version_count = version_count - 1 WHERE id = OLD.content_id;
END;

CREATE TRIGGER content_created AFTER INSERT ON contents
BEGIN
  UPDATE usage SET
    stored_size = stored_size + NEW.stored_size,
    damaged_contents = damaged_contents + (NEW.damage IS NOT NULL)
  WHERE bucket_id = NEW.bucket_id;
  UPDATE contents SET
    dependent_count = dependent_count + 1,
    dependent_size = dependent_size + NEW.size,
    dependent_stored_size = dependent_stored_size + NEW.stored_size
  WHERE id = NEW.reference_id;
END;

CREATE TRIGGER content_counted AFTER UPDATE OF version_count, status, stored_size, damage ON contents
BEGIN
  UPDATE usage SET
    object_count = object_count + NEW.version_count - OLD.version_count,
    total_size = total_size + NEW.size * (NEW.version_count - OLD.version_count),
    stored_size = stored_size + NEW.stored_size - OLD.stored_size,
    delta_objects = delta_objects
      + NEW.version_count * (NEW.status = 'packed') - OLD.version_count * (OLD.status = 'packed'),
    pending_objects = pending_objects
      + NEW.version_count * (NEW.status = 'pending') - OLD.version_count * (OLD.status = 'pending'),
    damaged_contents = damaged_contents + (NEW.damage IS NOT NULL) - (OLD.damage IS NOT NULL)
  WHERE bucket_id = NEW.bucket_id;
END;

CREATE TRIGGER content_repacked AFTER UPDATE OF reference_id, stored_size ON contents
BEGIN
  UPDATE contents SET
    dependent_count = dependent_count + 1,
    dependent_size = dependent_size + NEW.size,
    dependent_stored_size = dependent_stored_size + NEW.stored_size
  WHERE id = NEW.reference_id;
  UPDATE contents SET
    dependent_count = dependent_count - 1,
    dependent_size = dependent_size - OLD.size,
    dependent_stored_size = dependent_stored_size - OLD.stored_size
  WHERE id = OLD.reference_id;
END;

CREATE TRIGGER content_deleted AFTER DELETE ON contents
BEGIN
  UPDATE usage SET
    stored_size = stored_size - OLD.stored_size,
    damaged_contents = damaged_contents - (OLD.damage IS NOT NULL)
  WHERE bucket_id = OLD.bucket_id;
  UPDATE contents SET
    dependent_count = dependent_count - 1,
    dependent_size = dependent_size - OLD.size,
    dependent_stored_size = dependent_stored_size - OLD.stored_size
  WHERE id = OLD.reference_id;
  INSERT OR IGNORE INTO garbage (content_id, blob_id) SELECT OLD.id, value ->> 'id' FROM json_each(OLD.blobs);
END;

-- The last line of defence: no fault in a job may trade a content's blobs for ones that add up to another size.
CREATE TRIGGER content_checked BEFORE UPDATE OF blobs ON contents
  WHEN NEW.damage IS NULL
    AND NEW.size <> (SELECT total(coalesce(value ->> 'covers', value ->> 'length')) FROM json_each(NEW.blobs))
BEGIN
  SELECT RAISE(ABORT, 'the blobs do not add up to the size of their content');
END;

CREATE TRIGGER content_rewritten AFTER UPDATE OF blobs ON contents
BEGIN
  INSERT OR IGNORE INTO garbage (content_id, blob_id) SELECT OLD.id, value ->> 'id' FROM json_each(OLD.blobs)
  WHERE value ->> 'id' NOT IN (SELECT value ->> 'id' FROM json_each(NEW.blobs));
END;

-- Once the upload's content exists, it has taken the blobs over.
CREATE TRIGGER part_deleted AFTER DELETE ON parts
  WHEN NOT EXISTS (SELECT 1 FROM contents WHERE id = OLD.upload_id)
BEGIN
  INSERT OR IGNORE INTO garbage (content_id, blob_id)
  SELECT OLD.upload_id, value ->> 'id' FROM json_each(OLD.blobs);
END;

CREATE TRIGGER upload_deleted AFTER DELETE ON uploads
BEGIN
  DELETE FROM parts WHERE upload_id = OLD.id;
END;
