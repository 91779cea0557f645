CREATE TABLE keep_remnants (bucket_id INTEGER NOT NULL, folder TEXT NOT NULL, created_at INTEGER NOT NULL, PRIMARY KEY (bucket_id, folder));
INSERT OR IGNORE INTO keep_remnants (bucket_id, folder, created_at) SELECT bucket_id, value, 0 FROM keep_rules, json_each(remnants);
ALTER TABLE keep_rules DROP COLUMN remnants;
CREATE TRIGGER keep_remnants_removed AFTER DELETE ON buckets BEGIN DELETE FROM keep_remnants WHERE bucket_id = OLD.id; END;
