-- Users, groups, access keys and the audit log. Names never change and ignore letter case.

CREATE TABLE users (
  id TEXT PRIMARY KEY,
  name TEXT NOT NULL UNIQUE COLLATE NOCASE,
  disabled INTEGER NOT NULL DEFAULT 0,
  rules TEXT NOT NULL DEFAULT '[]',
  created_at INTEGER NOT NULL
);

CREATE TABLE user_groups (
  name TEXT PRIMARY KEY COLLATE NOCASE,
  description TEXT NOT NULL DEFAULT '',
  rules TEXT NOT NULL DEFAULT '[]',
  created_at INTEGER NOT NULL
);

-- A mapped membership came from a sign-in provider's claims, and the next login replaces it.
CREATE TABLE memberships (
  user_id TEXT NOT NULL,
  group_name TEXT NOT NULL COLLATE NOCASE,
  mapped INTEGER NOT NULL DEFAULT 0,
  PRIMARY KEY (user_id, group_name)
) WITHOUT ROWID;

CREATE INDEX memberships_by_group ON memberships (group_name);

-- For deleting a group. Only objects that were given one are in it.
CREATE INDEX versions_by_group ON versions (lower(ownership ->> 'group')) WHERE ownership ->> 'group' IS NOT NULL;

CREATE TABLE access_keys (
  id TEXT PRIMARY KEY,
  user_id TEXT NOT NULL,
  sealed_secret TEXT NOT NULL,
  description TEXT NOT NULL DEFAULT '',
  disabled INTEGER NOT NULL DEFAULT 0,
  created_at INTEGER NOT NULL,
  expires_at INTEGER,
  last_used_at INTEGER
) WITHOUT ROWID;

CREATE INDEX access_keys_by_user ON access_keys (user_id);

CREATE TRIGGER user_deleted AFTER DELETE ON users
BEGIN
  DELETE FROM memberships WHERE user_id = OLD.id;
  DELETE FROM access_keys WHERE user_id = OLD.id;
END;

CREATE TRIGGER group_deleted AFTER DELETE ON user_groups
BEGIN
  DELETE FROM memberships WHERE group_name = OLD.name;
END;

-- seq counts within a kind. Events with the same fold share one row and raise its count.
CREATE TABLE audit (
  id INTEGER PRIMARY KEY AUTOINCREMENT,
  kind TEXT NOT NULL,
  seq INTEGER NOT NULL,
  lasting INTEGER NOT NULL DEFAULT 0,
  fold TEXT UNIQUE,
  count INTEGER NOT NULL,
  at INTEGER NOT NULL,
  actor TEXT COLLATE NOCASE,
  action TEXT NOT NULL COLLATE NOCASE,
  target TEXT,
  ip TEXT NOT NULL,
  request_id TEXT NOT NULL,
  detail TEXT NOT NULL
);

CREATE UNIQUE INDEX audit_by_kind ON audit (kind, seq);

-- Each kind is a ring of its own, so a flood displaces only its like. Lasting entries leave by age alone.
CREATE TRIGGER audit_recorded AFTER INSERT ON audit
BEGIN
  DELETE FROM audit WHERE kind = NEW.kind AND seq = NEW.seq - 20000 AND NOT lasting;
END;
