CREATE INDEX versions_open_by_acl ON versions (bucket_id, substr(ownership ->> 'acl', 1, 6), key) WHERE substr(ownership ->> 'acl', 1, 6) IN ('public', 'authen') AND content_id IS NOT NULL;
