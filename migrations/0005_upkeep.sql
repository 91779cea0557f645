-- Records that maintenance keeps.

-- A blob that is older than the index proves that there was another index before it.
INSERT INTO state (name, value) VALUES ('born', unixepoch() * 1000);

-- The report of the last recovery.
CREATE TABLE findings (
  id INTEGER PRIMARY KEY,
  kind TEXT NOT NULL,
  bucket TEXT,
  key TEXT,
  content_id TEXT,
  detail TEXT NOT NULL
);

CREATE INDEX findings_by_content ON findings (content_id);

-- Blobs that recovery could not account for. The sweep leaves them until an admin discards them.
CREATE TABLE unexplained (
  content_id TEXT NOT NULL,
  blob_id TEXT NOT NULL,
  PRIMARY KEY (content_id, blob_id)
) WITHOUT ROWID;

-- How many live blobs each encryption key holds, so that it is known exactly when one may be dropped.
-- The empty id counts those that are not encrypted.
CREATE TABLE key_usage (
  key_id TEXT PRIMARY KEY,
  blob_count INTEGER NOT NULL,
  stored_size INTEGER NOT NULL
) WITHOUT ROWID;

-- SQLite has no procedures. Inserting a list of blobs and 1 or -1 into this view serves as one.
CREATE VIEW key_usage_change (blobs, sign) AS SELECT NULL, NULL;

CREATE TRIGGER key_usage_changed INSTEAD OF INSERT ON key_usage_change
BEGIN
  INSERT INTO key_usage (key_id, blob_count, stored_size)
  SELECT coalesce(value ->> 'keyId', ''), NEW.sign * count(*), NEW.sign * sum(value ->> 'stored')
  FROM json_each(NEW.blobs) GROUP BY 1
  ON CONFLICT (key_id) DO UPDATE SET
    blob_count = blob_count + excluded.blob_count, stored_size = stored_size + excluded.stored_size;
END;

CREATE TRIGGER content_keys_added AFTER INSERT ON contents
BEGIN
  INSERT INTO key_usage_change VALUES (NEW.blobs, 1);
END;

CREATE TRIGGER content_keys_changed AFTER UPDATE OF blobs ON contents
BEGIN
  INSERT INTO key_usage_change VALUES (NEW.blobs, 1), (OLD.blobs, -1);
END;

CREATE TRIGGER content_keys_removed AFTER DELETE ON contents
BEGIN
  INSERT INTO key_usage_change VALUES (OLD.blobs, -1);
END;

CREATE TRIGGER part_keys_added AFTER INSERT ON parts
BEGIN
  INSERT INTO key_usage_change VALUES (NEW.blobs, 1);
END;

CREATE TRIGGER part_keys_removed AFTER DELETE ON parts
BEGIN
  INSERT INTO key_usage_change VALUES (OLD.blobs, -1);
END;

CREATE TRIGGER job_keys_changed AFTER UPDATE OF blobs ON jobs
BEGIN
  INSERT INTO key_usage_change VALUES (NEW.blobs, 1), (OLD.blobs, -1);
END;

CREATE TRIGGER job_keys_removed AFTER DELETE ON jobs
BEGIN
  INSERT INTO key_usage_change VALUES (OLD.blobs, -1);
END;
