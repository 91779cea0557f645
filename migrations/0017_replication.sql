ALTER TABLE versions ADD COLUMN copies TEXT;
CREATE TABLE replication_keys (target_id TEXT NOT NULL, bucket_id INTEGER NOT NULL, key TEXT NOT NULL, state TEXT NOT NULL DEFAULT 'waiting', due_at INTEGER NOT NULL, attempts INTEGER NOT NULL DEFAULT 0, deletion INTEGER, unsure_until INTEGER NOT NULL DEFAULT 0, in_flight INTEGER NOT NULL DEFAULT 0, error TEXT, upload TEXT, PRIMARY KEY (target_id, bucket_id, key)) WITHOUT ROWID;
CREATE INDEX replication_keys_by_turn ON replication_keys (target_id, state, due_at);
CREATE TABLE replication_searches (target_id TEXT NOT NULL, bucket_id INTEGER NOT NULL, after TEXT NOT NULL, PRIMARY KEY (target_id, bucket_id)) WITHOUT ROWID;
CREATE TRIGGER replication_ended AFTER DELETE ON targets BEGIN DELETE FROM replication_keys WHERE target_id = OLD.id; DELETE FROM replication_searches WHERE target_id = OLD.id; END;
