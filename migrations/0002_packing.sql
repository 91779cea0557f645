-- The packer's work list, and what it knows about likeness.

-- The row is the job; a queue message only wakes the packer.
CREATE TABLE jobs (
  content_id TEXT PRIMARY KEY,
  bucket_id INTEGER NOT NULL,
  key TEXT NOT NULL,
  -- 0 when packing is turned off: the job then only looks for a duplicate.
  max_ratio REAL NOT NULL,
  created_at INTEGER NOT NULL,
  -- Pinned for as long as it stands here.
  reference_id TEXT,
  -- Pack segments written so far.
  blobs TEXT NOT NULL DEFAULT '[]'
);

CREATE TRIGGER job_pinned AFTER UPDATE OF reference_id ON jobs
BEGIN
  UPDATE contents SET pin_count = pin_count + 1 WHERE id = NEW.reference_id;
  UPDATE contents SET pin_count = pin_count - 1 WHERE id = OLD.reference_id;
END;

CREATE TRIGGER job_deleted AFTER DELETE ON jobs
BEGIN
  UPDATE contents SET pin_count = pin_count - 1 WHERE id = OLD.reference_id;
  INSERT OR IGNORE INTO garbage (content_id, blob_id) SELECT OLD.content_id, value ->> 'id' FROM json_each(OLD.blobs)
  WHERE value ->> 'id' NOT IN (SELECT kept.value ->> 'id' FROM contents, json_each(contents.blobs) AS kept
    WHERE contents.id = OLD.content_id);
END;

CREATE TRIGGER job_restarted AFTER UPDATE OF blobs ON jobs
BEGIN
  INSERT OR IGNORE INTO garbage (content_id, blob_id) SELECT OLD.content_id, value ->> 'id' FROM json_each(OLD.blobs)
  WHERE value ->> 'id' NOT IN (SELECT value ->> 'id' FROM json_each(NEW.blobs));
END;

CREATE TRIGGER content_forgotten AFTER DELETE ON contents
BEGIN
  DELETE FROM jobs WHERE content_id = OLD.id;
END;
