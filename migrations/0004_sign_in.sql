-- Sessions, identity providers and failed attempts.

-- A session rests on the credential that opened it: an access key, an identity, or one of root's, which are
-- settings and are known here by a stamp.
CREATE TABLE sessions (
  id TEXT PRIMARY KEY,
  token_hash TEXT NOT NULL UNIQUE,
  user_id TEXT NOT NULL,
  access_key_id TEXT,
  identity_id TEXT,
  root_stamp TEXT,
  ip TEXT NOT NULL,
  user_agent TEXT NOT NULL,
  created_at INTEGER NOT NULL,
  expires_at INTEGER NOT NULL
) WITHOUT ROWID;

CREATE INDEX sessions_by_user ON sessions (user_id);

CREATE TABLE providers (
  id TEXT PRIMARY KEY,
  kind TEXT NOT NULL,
  name TEXT NOT NULL,
  issuer TEXT NOT NULL,
  client_id TEXT NOT NULL,
  sealed_secret TEXT,
  scopes TEXT NOT NULL,
  allowed_domains TEXT NOT NULL,
  enabled INTEGER NOT NULL,
  created_at INTEGER NOT NULL
) WITHOUT ROWID;

CREATE TABLE identities (
  id TEXT PRIMARY KEY,
  provider_id TEXT NOT NULL,
  subject TEXT NOT NULL,
  user_id TEXT NOT NULL,
  email TEXT,
  created_at INTEGER NOT NULL,
  last_sign_in_at INTEGER,
  UNIQUE (provider_id, subject)
) WITHOUT ROWID;

CREATE INDEX identities_by_user ON identities (user_id);

CREATE TABLE mapping_rules (
  position INTEGER PRIMARY KEY,
  provider_id TEXT,
  rule TEXT NOT NULL
);

-- The count, and the lock with it, is forgotten at expires_at.
CREATE TABLE failed_attempts (
  address TEXT NOT NULL UNIQUE,
  failures INTEGER NOT NULL,
  locked INTEGER NOT NULL,
  expires_at INTEGER NOT NULL
);

-- A flood from many addresses displaces the oldest rows, and so cannot fill the database.
CREATE TRIGGER failed_attempt_recorded AFTER INSERT ON failed_attempts
BEGIN
  DELETE FROM failed_attempts WHERE rowid <= NEW.rowid - 50000;
END;

-- Sessions are deleted, not suspended, so that enabling a user, key or provider again revives none.
CREATE TRIGGER user_disabled_ends_sessions AFTER UPDATE OF disabled ON users WHEN NEW.disabled
BEGIN
  DELETE FROM sessions WHERE user_id = NEW.id;
END;

CREATE TRIGGER user_deleted_ends_sessions AFTER DELETE ON users
BEGIN
  DELETE FROM sessions WHERE user_id = OLD.id;
  DELETE FROM identities WHERE user_id = OLD.id;
END;

CREATE TRIGGER key_disabled_ends_sessions AFTER UPDATE OF disabled ON access_keys WHEN NEW.disabled
BEGIN
  DELETE FROM sessions WHERE user_id = NEW.user_id AND access_key_id = NEW.id;
END;

CREATE TRIGGER key_deleted_ends_sessions AFTER DELETE ON access_keys
BEGIN
  DELETE FROM sessions WHERE user_id = OLD.user_id AND access_key_id = OLD.id;
END;

CREATE TRIGGER identity_deleted_ends_sessions AFTER DELETE ON identities
BEGIN
  DELETE FROM sessions WHERE user_id = OLD.user_id AND identity_id = OLD.id;
END;

CREATE TRIGGER provider_disabled_ends_sessions AFTER UPDATE OF enabled ON providers WHEN NOT NEW.enabled
BEGIN
  DELETE FROM sessions WHERE identity_id IN (SELECT id FROM identities WHERE provider_id = NEW.id);
END;

CREATE TRIGGER provider_deleted AFTER DELETE ON providers
BEGIN
  DELETE FROM identities WHERE provider_id = OLD.id;
  DELETE FROM mapping_rules WHERE provider_id = OLD.id;
END;

-- A later group of the same name is not the one that the rules meant.
CREATE TRIGGER group_deleted_leaves_rules AFTER DELETE ON user_groups
BEGIN
  UPDATE mapping_rules SET rule = json_set(rule, '$.groups',
    (SELECT json_group_array(value) FROM json_each(rule, '$.groups') WHERE lower(value) <> lower(OLD.name)));
END;
