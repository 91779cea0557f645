-- The packer's work list, and what it knows about likeness.

-- The row is the job; a queue message only wakes the packer.
CREATE TABLE jobs (
  content_id TEXT PRIMARY KEY,
  bucket_id INTEGER NOT NULL,
  key TEXT NOT NULL,
  -- 0 when packing is turned off: the job then only looks for a duplicate.
  max_ratio REAL NOT NULL,
  created_at INTEGER NOT NULL,
  kind TEXT NOT NULL DEFAULT 'pack',
  -- Jobs of one lane take turns in the order of their arrival. Keys that differ only in digits share one.
  lane TEXT GENERATED ALWAYS AS (iif(kind = 'pack', '/' ||
    replace(replace(replace(replace(replace(replace(replace(replace(replace(replace(key,
      '0', ''), '1', ''), '2', ''), '3', ''), '4', ''), '5', ''), '6', ''), '7', ''), '8', ''), '9', ''),
    kind)),
  -- Every write of a running job checks this token, so one that has been taken over changes nothing.
  lease TEXT,
  -- When the lease runs out, or the pause after a failure ends.
  due_at INTEGER NOT NULL DEFAULT 0,
  woken_at INTEGER NOT NULL DEFAULT 0,
  -- Starts since the job last got anywhere.
  attempts INTEGER NOT NULL DEFAULT 0,
  progress TEXT NOT NULL DEFAULT '{}',
  -- Pinned for as long as it stands here.
  reference_id TEXT,
  -- Written and verified so far.
  blobs TEXT NOT NULL DEFAULT '[]'
);

CREATE INDEX jobs_by_lane ON jobs (bucket_id, lane);

CREATE INDEX jobs_by_waking ON jobs (woken_at);

-- One for each whole content that may serve as a reference. traits is a JSON list of numbers.
CREATE TABLE profiles (
  content_id TEXT PRIMARY KEY,
  sketch TEXT NOT NULL,
  traits TEXT NOT NULL
);

-- Profiles by trait, kept by triggers. A trait is a hash that takes in its bucket.
CREATE TABLE likeness (
  trait INTEGER NOT NULL,
  content_id TEXT NOT NULL,
  PRIMARY KEY (trait, content_id)
) WITHOUT ROWID;

-- References without an object of their own, until maintenance has seen whether repacking frees space.
CREATE TABLE orphans (
  reference_id TEXT PRIMARY KEY
) WITHOUT ROWID;

-- References whose dependents are being moved off. The heir is the dependent that was made whole for them.
CREATE TABLE retirements (
  reference_id TEXT PRIMARY KEY,
  heir_id TEXT,
  tended_at INTEGER NOT NULL DEFAULT 0
) WITHOUT ROWID;

CREATE INDEX retirements_by_tending ON retirements (tended_at);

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

CREATE TRIGGER job_restarted AFTER UPDATE OF blobs ON jobs WHEN NEW.blobs = '[]'
BEGIN
  INSERT OR IGNORE INTO garbage (content_id, blob_id) SELECT OLD.content_id, value ->> 'id' FROM json_each(OLD.blobs);
END;

CREATE TRIGGER profile_created AFTER INSERT ON profiles
BEGIN
  INSERT OR IGNORE INTO likeness (trait, content_id) SELECT value, NEW.content_id FROM json_each(NEW.traits);
END;

CREATE TRIGGER profile_extended AFTER UPDATE OF traits ON profiles
BEGIN
  INSERT OR IGNORE INTO likeness (trait, content_id) VALUES (NEW.traits ->> '$[#-1]', NEW.content_id);
END;

CREATE TRIGGER profile_deleted AFTER DELETE ON profiles
BEGIN
  DELETE FROM likeness WHERE content_id = OLD.content_id AND trait IN (SELECT value FROM json_each(OLD.traits));
END;

-- Looked at when its object goes, and again whenever it has fewer dependents to carry.
CREATE TRIGGER reference_orphaned AFTER UPDATE OF version_count, dependent_count ON contents
  WHEN NEW.version_count = 0 AND NEW.dependent_count > 0
    AND (OLD.version_count > 0 OR OLD.dependent_count = 0 OR NEW.dependent_count < OLD.dependent_count)
BEGIN
  INSERT OR IGNORE INTO orphans (reference_id) VALUES (NEW.id);
END;

CREATE TRIGGER reference_adopted AFTER UPDATE OF version_count ON contents
  WHEN OLD.version_count = 0 AND NEW.version_count > 0 AND NEW.dependent_count + NEW.pin_count > 0
BEGIN
  DELETE FROM orphans WHERE reference_id = NEW.id;
  DELETE FROM retirements WHERE reference_id = NEW.id;
END;

CREATE TRIGGER content_forgotten AFTER DELETE ON contents
BEGIN
  DELETE FROM jobs WHERE content_id = OLD.id;
  DELETE FROM profiles WHERE content_id = OLD.id;
  DELETE FROM orphans WHERE reference_id = OLD.id;
  DELETE FROM retirements WHERE reference_id = OLD.id;
END;
