CREATE INDEX IF NOT EXISTS versions_open_by_mode ON versions (bucket_id, substr(ownership ->> 'mode', 3) & 2, key) WHERE substr(ownership ->> 'mode', 3) > '1' AND content_id IS NOT NULL;
