CREATE TABLE share_links (id TEXT PRIMARY KEY, user_id TEXT NOT NULL, signer TEXT NOT NULL, bucket TEXT NOT NULL, key TEXT NOT NULL, version_id TEXT, method TEXT NOT NULL, expires_at INTEGER NOT NULL) WITHOUT ROWID;
CREATE INDEX share_links_by_user ON share_links (user_id, expires_at);
