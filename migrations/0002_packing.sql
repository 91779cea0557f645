-- The packer's work list, and what it knows about likeness.

-- The row is the job; a queue message only wakes the packer.
CREATE TABLE jobs (
  content_id TEXT PRIMARY KEY,
  bucket_id INTEGER NOT NULL,
  key TEXT NOT NULL,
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
END;
